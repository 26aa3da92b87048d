"""What a user must be told about the robust scheme, in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from ufls_andes.designs.robust.arming import Arming
from ufls_andes.model.study import Study
from ufls_andes.studies.evidence import Candidate, Situation

# Least amounts may be out of reach. That fails a study only if its author asked for them.
_AMOUNTS = {"armed_share", "limits", "stage_min_share", "stage_shares"}


def notes(study: Study, arming: Arming, best: Candidate) -> Iterator[str]:
    if np.isfinite(best.error_hz):
        stages = f"other stages in {best.other_stages} of them" if best.other_stages else "the same stages"
        yield (
            f"Before ANDES ran the robust scheme, its prediction was within {best.error_hz:.3f} Hz of those runs on "
            f"average, and named {stages}."
        )
    floor_hz, horizon_s = arming.limits.floor_hz, study.simulation.horizon_s
    if best.passes and best.nadir_hz < floor_hz and study.design.floor_hz is None:
        yield f"The robust scheme keeps the standard, but not the default floor of {floor_hz:g} Hz."
    if not best.scheme.relays:
        yield "The robust scheme has no relays: no scenario needs one, and design.armed_share is 0."
    if any(trip.time_s > horizon_s for run in best.runs for trip in run.response.trips):
        yield f"The robust scheme sheds more load after the horizon of {horizon_s:g} s than its figures show."
    if not _AMOUNTS & study.design.model_fields_set:
        yield from (f"The robust scheme misses a default limit: {text}." for text in arming.broken_by(best.scheme))


def obstacles(study: Study, arming: Arming, where: Sequence[Situation], best: Candidate) -> Iterator[str]:
    """Each failure, with the limits on settings that bear on it."""
    options, limits = study.design, arming.limits
    staged_mw = float(arming.most_mw.sum())
    keys = "design.stages and stage_share" if staged_mw < arming.capacity_mw else "the loads that may be shed"
    for situation, run, verdict in zip(where, best.runs, best.verdicts, strict=True):
        if verdict.status == "fail":
            shed_mw = sum(trip.gross_mw for trip in run.response.shed(np.inf))
            yield (
                f"scenario '{situation.name}': no settings were found that pass. With the closest: {verdict.reason}. "
                f"It loses {situation.event.lost_mw:,.0f} MW and sheds {shed_mw:,.0f} MW; {keys} allow "
                f"{min(staged_mw, arming.capacity_mw):,.0f} MW, no sooner than "
                f"{options.pickup_s + options.breaker_s:g} s after {limits.high_hz[0]:g} Hz"
            )
        elif options.floor_hz and run.metrics and run.metrics.nadir_hz < options.floor_hz:
            yield (
                f"scenario '{situation.name}': the closest settings reach {run.metrics.nadir_hz:.3f} Hz, under "
                f"design.floor_hz, {options.floor_hz:g} Hz"
            )
    if all(verdict.status == "pass" for verdict in best.verdicts):
        yield from (f"no settings were found that also pass this check. {c}" for c in best.checks if c.status == "fail")
    if _AMOUNTS & options.model_fields_set:
        yield from (f"no settings were found that keep the limits: {text}" for text in arming.broken_by(best.scheme))

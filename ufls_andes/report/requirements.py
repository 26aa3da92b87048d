"""The section that a reviewer starts from: each requirement of the standard, with its worst run."""

from collections.abc import Sequence
from dataclasses import dataclass

from ufls_andes.model.standard import Standard
from ufls_andes.report.compare import BASELINE, leading_names, reached, standard_name, standing, untested
from ufls_andes.report.generators import flux_by_generator, trip_figure, trip_settings, units_tripped
from ufls_andes.report.judged import JudgedRun, judged_runs
from ufls_andes.report.page import Section, image, section
from ufls_andes.report.summary import unprotected
from ufls_andes.standards.review import requirement_numbers, review_of
from ufls_andes.standards.verdict import Criterion, Kind, Status
from ufls_andes.studies.assessment import Assessment


@dataclass(frozen=True)
class Requirement:
    number: str
    text: str
    status: Status
    met: int
    missed: int
    worst: tuple[JudgedRun, Criterion] | None


def requirements_section(results: Assessment) -> Section | None:
    standard = results.study.standard
    names = [name for name in leading_names(results) if name != BASELINE or results.recommended in (None, BASELINE)]
    judged = {name: runs for name in names if (runs := judged_runs(results, name))}
    if not judged:
        return None
    name, runs = next(iter(judged.items()))
    settings, review = trip_settings(results.study), review_of(standard)
    return section(
        "requirements",
        "Requirements",
        results=results,
        standard=standard_name(standard),
        numbered=bool(requirement_numbers(standard)),
        tables=[_table(results, *item) for item in judged.items()],
        reached=reached,
        name=name,
        flux=flux_by_generator(runs, standard),
        review=review,
        trip_settings=settings,
        unprotected=unprotected(results.study.grid),
        tripped=units_tripped(runs),
        image=image(trip_figure(settings, standard, review)) if settings else None,
    )


def _table(results: Assessment, name: str, runs: list[JudgedRun]) -> dict[str, object]:
    finished = [(run, run.result.metrics) for run in runs if run.result.metrics]
    rows = requirements(results.study.standard, runs, len(untested(results, name)))
    status = standing(results, name)
    outcome = results.envelope.outcomes.get(name) if results.envelope else None
    return {
        "name": name,
        "status": status,
        "rows": rows,
        "unconfirmed": results.study.has_envelope and not (outcome and outcome.replayed),
        "runs": len(runs),
        "broke_off": [run for run in runs if not run.complete],
        "other_cause": status != "pass" and all(row.status == "pass" for row in rows),
        "lowest": min(finished, key=lambda pair: pair[1].nadir_hz, default=None),
        "highest": max(finished, key=lambda pair: pair[1].peak_hz, default=None),
    }


def requirements(standard: Standard, runs: Sequence[JudgedRun], not_run: int = 0) -> list[Requirement]:
    """A run that broke off can miss a requirement, but never meets one. One with no verdict does neither."""
    numbers = requirement_numbers(standard)

    def row(kind: Kind, text: str, flux: tuple[float, float] | None = None) -> Requirement:
        found = [
            (run, c)
            for run in runs
            for c in run.result.verdict.criteria
            if c.kind == kind and flux in (None, (c.limit, c.allowed_s))
        ]
        missed = sum(c.margin < 0 and not run.disputed and run.result.verdict.status == "fail" for run, c in found)
        met = sum(c.margin >= 0 and run.complete for run, c in found)
        status: Status = "fail" if missed else "pass" if met == len(runs) + not_run else "inconclusive"
        # Runs that never reach a V/Hz limit have equal margins.
        worst = min(found, key=lambda pair: (pair[1].margin, -pair[1].reached), default=None)
        return Requirement(numbers.get(kind, ""), text, status, met, missed, worst)

    return [
        row("under-frequency", "Frequency stays above the lower curve"),
        row("over-frequency", "Frequency stays under the upper curve"),
        row("band", "Frequency ends between {:g} and {:g} Hz".format(*standard.band_hz)),
        *(
            row("volts-per-hz", f"V/Hz exceeds {x.pu:.2f} pu for {x.seconds:g} s at most", (x.pu, x.seconds))
            for x in standard.volts_per_hz
        ),
    ]

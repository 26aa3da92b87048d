"""An event's relays, megawatts and fit, as data frames and as tables to print."""

import math

import numpy as np
import pandas as pd

from ufls_andes.model.feeder import RelaySetting
from ufls_andes.model.scheme import Relay
from ufls_andes.model.study import Study
from ufls_andes.report.tables import Cell, Row, Table
from ufls_andes.report.words import capital, figure, hertz, span
from ufls_andes.studies.event.fit import Estimate
from ufls_andes.studies.event.relays import Finding, Outcome
from ufls_andes.studies.event.review import Review

RELAY_COLUMNS = (
    *("load", "feeder", "threshold_hz", "pickup_s", "due_s", "tripped_s", "finding"),
    *("why", "earliest_s", "latest_s", "stage", "owner", "gross_mw", "net_mw"),
)
AMOUNTS = ("armed_mw", "due_mw", "undecided_mw", "shed_mw", "net_relief_mw")
PARAMETER_WORDS = {"inertia_scale": "inertia", "governor_scale": "governor response", "load_damping": "load damping"}
_AMOUNT_HEADINGS = ("Armed\nMW", "Due\nMW", "Undecided\nMW", "Shed\nMW", "Net relief\nMW")
_TONES = {Finding.AS_SET: "pass", Finding.UNDECIDED: "inconclusive"}
_DIGITS = 4


def relays_frame(review: Review) -> pd.DataFrame:
    """A time that never came is empty."""
    rows = []
    for outcome in review.outcomes:
        relay = outcome.relay
        parts = _owners_mw(relay, review.study)
        gross_mw, der_mw = sum(parts.values(), np.zeros(2))
        times_s = {name: getattr(outcome, name) for name in ("due_s", "tripped_s", "earliest_s", "latest_s")}
        rows.append(
            {
                "load": relay.load,
                "feeder": "".join(relay.feeders),
                "threshold_hz": relay.threshold_hz,
                "pickup_s": relay.pickup_s,
                **{name: round(time_s, 3) if time_s < math.inf else math.nan for name, time_s in times_s.items()},
                "finding": outcome.finding.value,
                "why": outcome.why,
                "stage": relay.stage,
                "owner": "|".join(parts),
                "gross_mw": round(gross_mw, 4),
                "net_mw": round(gross_mw - der_mw, 4),
            }
        )
    return pd.DataFrame(rows, columns=RELAY_COLUMNS)


def _owners_mw(relay: Relay, study: Study) -> dict[str, np.ndarray]:
    """The demand and the DER behind a relay. One that names no feeder takes evenly from its load's owners."""
    owners = study.owners
    at = study.grid.load_index[relay.load]
    load = study.grid.loads[at]
    whole_mw = np.array([relay.fraction * load.gross_mw, relay.der_share * load.der_mw])
    feeder = owners.feeders.get((relay.load, "".join(relay.feeders)))
    shares = np.column_stack([owners.load_shares[:, at], owners.der_shares[:, at]])
    if feeder:
        shares = np.eye(len(owners.names))[feeder[0], :, None]
    names = [f"area {name}" if owners.are_areas and name else name for name in owners.names]
    return {name: share * whole_mw for name, share in zip(names, shares, strict=True) if share.any()} or {"": whole_mw}


def shed_frame(review: Review) -> pd.DataFrame:
    """A row for each stage and owner, in the order that the stages act. Without a list of trips, none is known shed."""
    has_trips = review.timeline.tripped_s is not None
    rows = []
    for outcome in sorted(review.outcomes, key=lambda outcome: RelaySetting.of(outcome.relay).step):
        tripped = float(outcome.tripped_s < math.inf) if has_trips else math.nan
        is_due = outcome.due_s < math.inf
        is_undecided = outcome.finding is Finding.UNDECIDED
        for owner, (gross_mw, der_mw) in _owners_mw(outcome.relay, review.study).items():
            gross = (gross_mw * share for share in (1, is_due, is_undecided, tripped))
            rows.append([outcome.relay.stage, owner, *gross, tripped * (gross_mw - der_mw)])
    frame = pd.DataFrame(rows, columns=["stage", "owner", *AMOUNTS])
    return frame.groupby(["stage", "owner"], sort=False, as_index=False).sum(min_count=1).round(4)


def fit_frame(review: Review) -> pd.DataFrame:
    """It has no rows if nothing was fitted."""
    estimates = review.fit.estimates if review.fit else ()
    rows = [[each.parameter, *(round(end, _DIGITS) for end in (each.value, each.low, each.high))] for each in estimates]
    return pd.DataFrame(rows, columns=["parameter", "value", "low", "high"])


def shed_table(review: Review, by: list[str]) -> Table:
    """Summed by stage, by owner, or by both."""
    frame = shed_frame(review)
    sums = frame.groupby(by, sort=False, as_index=False)[list(AMOUNTS)].sum(min_count=1)
    rows: list[Row] = []
    for row in sums.to_dict("records"):
        names = [_stage(review, row[key]) if key == "stage" else row[key] or "-" for key in by]
        rows.append([*names, *(figure(row[amount], ",.1f") for amount in AMOUNTS)])
    totals = [figure(frame[amount].sum(min_count=1), ",.1f") for amount in AMOUNTS]
    return Table([capital(key) for key in by], _AMOUNT_HEADINGS, rows, total=["In all", *[""] * len(by[1:]), *totals])


def _stage(review: Review, stage: str) -> str:
    relays = [outcome.relay for outcome in review.outcomes if outcome.relay.stage == stage]
    thresholds = span((relay.threshold_hz for relay in relays), "g")
    return f"{stage}: {thresholds} Hz, {span((relay.pickup_s for relay in relays), '.3g')} s"


def relays_table(outcomes: list[Outcome], study: Study) -> Table:
    rows: list[Row] = []
    for outcome in outcomes:
        relay = outcome.relay
        parts = _owners_mw(relay, study)
        rows.append(
            [
                Cell(relay.load, aside="".join(relay.feeders)),
                ", ".join(parts) or "-",
                Cell(outcome.finding.value, tone=_TONES.get(outcome.finding, "fail")),
                hertz(relay.threshold_hz),
                f"{relay.pickup_s:.3g}",
                f"{sum(gross_mw for gross_mw, _ in parts.values()):,.1f}",
                Cell(figure(outcome.due_s, ".2f"), aside=_window(outcome)),
                figure(outcome.tripped_s, ".2f"),
                capital(outcome.why),
            ]
        )
    numbers = ["Threshold\nHz", "Pickup\ns", "Gross\nMW", "Due\ns", "Tripped\ns"]
    return Table(["Load, feeder", "Owner", "Finding"], numbers, rows, remarks=["Why"])


def _window(outcome: Outcome) -> str:
    if outcome.earliest_s == math.inf:
        return ""
    latest = "never" if outcome.latest_s == math.inf else f"{outcome.latest_s:.2f}"
    return f"{outcome.earliest_s:.2f} to {latest}".replace(" ", "\N{NO-BREAK SPACE}")


def fit_table(estimates: tuple[Estimate, ...]) -> Table:
    rows: list[Row] = [
        [
            Cell(capital(PARAMETER_WORDS[each.parameter]), aside=each.parameter),
            *(f"{value:.3f}" for value in (each.before, each.value, each.low, each.high)),
        ]
        for each in estimates
    ]
    return Table(["Key of [grid]"], ["In the study", "Fitted", "From", "To"], rows)

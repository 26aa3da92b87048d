"""The paper's tables and findings beside ours, as Markdown."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from paper_nine_bus import Comparison

from ufls_andes.report.tradeoff import worst_by_weights
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.day_plan import worst_figures
from ufls_andes.studies.design import SCHEMES
from ufls_andes.studies.tradeoff import Tradeoff

# Table I: the mean and the largest error, without UFLS and with it.
PAPER_ERRORS_HZ = (0.03, 0.13), (0.02, 0.18)
# Tables II to V.
PAPER = {
    "I": {"ideal": (59.03, 25.96, 0.01), "mean": (59.02, 25.32, 0.30), "conventional": (59.02, 15.00, 0.59)},
    "II": {"ideal": (59.12, 26.98, 0.01), "mean": (59.11, 24.99, 0.10), "conventional": (59.07, 26.54, 0.59)},
    "III": {"ideal": (58.95, 26.80, 0.01), "mean": (58.91, 21.46, 0.28), "conventional": (58.91, 33.88, 0.59)},
    "IV": {"ideal": (59.12, 26.98, 0.01), "mean": (59.12, 24.99, 0.27), "conventional": (59.09, 26.54, 0.59)},
}
MODELS = ("linear", "simulated")
# Two deviations, or two amounts of load in percent, that differ by less than these are alike.
ALIKE_HZ, ALIKE_PERCENT = 0.05, 0.5


@dataclass(frozen=True)
class Found:
    nine_bus: dict[str, Comparison]
    cases: dict[str, Assessment]
    fixed_without_der: Assessment
    """Case I with the conventional thresholds."""
    careless: Assessment
    """Case I with no weight on the nadir."""
    tradeoff: Tradeoff


class Worst(NamedTuple):
    nadir_hz: float
    tls_percent: float
    deviation_hz: float


def select(results: Assessment, scheme: str, model: str) -> Runs:
    return (results.predictions if model == "linear" else results.listed).of(scheme)


def worst(results: Assessment, scheme: str, model: str) -> Worst:
    """NaN if a run broke off, so that no finding can hold on it."""
    by_name = worst_figures(select(results, scheme, model))
    figures = [by_name[name] for name in ("nadir_hz", "tls_percent", "steady_state_deviation_hz")]
    return Worst(*np.abs(np.array(figures, dtype=float)))


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def errors(found: Found) -> str:
    def cells(pairs: Iterable[tuple[float, float]], digits: int = 3) -> list[str]:
        return [f"{mean:.{digits}f} / {most:.{digits}f}" for mean, most in pairs]

    rows = [["the paper's, against PSAT", "constant power", *cells(PAPER_ERRORS_HZ, 2)]]
    for label, model, smooth_s, wanted in (
        ("linear", "linear", 0.1, ""),
        ("linear, averaged over 1 s", "linear", 1.0, "constant power"),
        ("AC-aware", "ac_linear", 0.1, ""),
    ):
        rows += [
            [label, name, *cells(comparison.errors_hz(model, smooth_s))]
            for name, comparison in found.nine_bus.items()
            if name.startswith(wanted) and not (model == "ac_linear" and "governors" in name)
        ]
    return _markdown(["Model", "Loads in the simulation", "Without UFLS", "With UFLS"], rows)


def cases(found: Found) -> str:
    def cell(figures: Sequence[float] | None) -> str:
        if figures is None or np.isnan(figures).any():
            return "" if figures is None else "a run broke off"
        return "{:.2f} / {:.1f} / {:.2f}".format(*figures)

    rows = []
    for case, results in found.cases.items():
        for scheme in SCHEMES:
            runs = results.listed.of(scheme)
            passed = f"{runs.count('pass')} of {len(runs)}"
            ours = (worst(results, scheme, model) for model in MODELS)
            rows.append([case, f"`{scheme}`", cell(PAPER[case].get(scheme)), *map(cell, ours), passed])
    return _markdown(["Case", "Scheme", "The paper", "Linear model", "Simulation", "Runs passed"], rows)


def _similar_nadirs(results: Assessment, model: str) -> bool:
    return np.ptp([worst(results, s, model).nadir_hz for s in ("conventional", "ideal", "mean")]) <= 0.1


def _nearer_nominal(results: Assessment, model: str) -> bool:
    conventional_hz = worst(results, "conventional", model).deviation_hz
    return all(worst(results, s, model).deviation_hz < conventional_hz - ALIKE_HZ for s in ("ideal", "mean"))


def _ends_hz(results: Assessment, scheme: str, model: str) -> np.ndarray:
    """The signed final deviations of the runs that have one."""
    figures = (run.result.metrics for run in select(results, scheme, model))
    return np.array([each.steady_state_deviation_hz for each in figures if each])


def _max_oversheds(results: Assessment, model: str) -> bool:
    return _ends_hz(results, "max", model).max() > ALIKE_HZ


def _min_undersheds(results: Assessment, model: str) -> bool:
    return _ends_hz(results, "min", model).min() < _ends_hz(results, "mean", model).min() - ALIKE_HZ


def _avoids_back_feeding(results: Assessment, model: str) -> bool:
    def trips_any(scheme: str) -> bool:
        trips = (trip for run in select(results, scheme, model) for trip in run.result.response.trips)
        return any(trip.der_mw > trip.gross_mw for trip in trips)

    return trips_any("conventional") and not trips_any("ideal") and not trips_any("mean")


def _sheds_no_more(results: Assessment, model: str) -> bool:
    return (
        worst(results, "mean", model).tls_percent <= worst(results, "conventional", model).tls_percent + ALIKE_PERCENT
    )


def _advantage_hz(results: Assessment, model: str) -> float:
    return worst(results, "conventional", model).deviation_hz - worst(results, "mean", model).deviation_hz


def findings(found: Found) -> str:
    def over(names: str, holds: Callable[[Assessment, str], bool]) -> list[str]:
        failing = ([case for case in names.split() if not holds(found.cases[case], model)] for model in MODELS)
        return [f"**fails** in {', '.join(cases)}" if cases else "holds" for cases in failing]

    def once(holds: Callable[[str], bool]) -> list[str]:
        return ["holds" if holds(model) else "**fails**" for model in MODELS]

    def nadir_moves_hz(model: str) -> float:
        if model == "linear":
            by_weights = worst_by_weights(found.tradeoff, "ideal", model)
            return np.ptp(by_weights.xs((0.2, 1.0), level=(1, 2))["nadir_hz"].to_numpy())
        return abs(worst(found.careless, "ideal", model).nadir_hz - worst(found.cases["I"], "ideal", model).nadir_hz)

    every = "I II III IV"
    rows = [
        ["The nadirs are similar", "`conventional`, `ideal` and `mean` within 0.1 Hz", *over(every, _similar_nadirs)],
        [
            "Optimised schemes end nearer nominal",
            "`ideal` and `mean` by over 0.05 Hz",
            *over(every, _nearer_nominal),
        ],
        ["`max` sheds too much", "it ends over 0.05 Hz above nominal", *over(every, _max_oversheds)],
        ["`min` sheds too little", "it ends over 0.05 Hz under `mean`", *over(every, _min_undersheds)],
        [
            "Back-feeding loads are avoided",
            "`conventional` trips some; `ideal` and `mean` none",
            *over("II III IV", _avoids_back_feeding),
        ],
        [
            "With DER and low inertia, no more load is shed",
            "`mean` within 0.5 points of `conventional`, or under",
            *over("II III", _sheds_no_more),
        ],
        [
            "Fixed thresholds: an advantage with DER",
            "`mean` ends over 0.05 Hz nearer nominal",
            *once(lambda model: _advantage_hz(found.cases["IV"], model) > ALIKE_HZ),
        ],
        [
            "Fixed thresholds: none without DER",
            "`mean` and `conventional` end within 0.05 Hz",
            *once(lambda model: abs(_advantage_hz(found.fixed_without_der, model)) <= ALIKE_HZ),
        ],
        [
            "The nadir is indifferent to γ1",
            "`ideal` moves under 0.05 Hz from γ1 = 0 to 1",
            *once(lambda model: nadir_moves_hz(model) < ALIKE_HZ),
        ],
    ]
    return _markdown(["Finding", "Our test, on the worst scenario", "Linear model", "Simulation"], rows)

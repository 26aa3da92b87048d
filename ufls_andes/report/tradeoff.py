"""The tables and pictures of `tradeoff`: load shed against the weights (the paper's Figure 4), against margin, and
against what is known of the data."""

from dataclasses import asdict
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from ufls_andes.report.figures import BLUE, GREEN, ORANGE, finish
from ufls_andes.report.frames import results_frame
from ufls_andes.report.words import MODEL_NAMES
from ufls_andes.runs.frame import row_of
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import IDEAL, Assessment
from ufls_andes.studies.day_plan import worst_figures
from ufls_andes.studies.margins import ALL_CERTAIN, NONE_CERTAIN, Outcome
from ufls_andes.studies.tradeoff import Tradeoff

WEIGHT_COLUMNS = ["nadir_weight", "shed_weight", "deviation_weight"]
ENVELOPE = "envelope"
"""In place of a model: all the runs that a verdict rests on, whichever simulator made them."""

_OUTCOME_COLUMNS = ["least_margin_hz", "tls_percent", "verdict", "scheme", "regrets"]
_DATA_NAMES = {
    NONE_CERTAIN: "As the study has it",
    "governors": "Governors known",
    "inertia": "Inertia known",
    "load_exponent": "Load exponent known",
    ALL_CERTAIN: "All known",
}


def weights_frame(tradeoff: Tradeoff) -> pd.DataFrame:
    """The table of tradeoff.csv: the weights, the columns of results.csv, and where each run was made."""
    frames = []
    for weights, results in tradeoff.results.items():
        listed = results_frame(results).assign(condition=results.study.base.name, island="", variant="")
        islands = {run.contingency.scenario.name: run.contingency.island for run in results.predictions}
        listed["island"] = listed["scenario"].map(islands)
        at_base = set(results.listed)
        others = [
            row_of(run, run.result) | {"verdict": run.status, "reason": run.reason}
            for run in results.runs
            if run not in at_base
        ]
        frame = pd.DataFrame([*listed.to_dict("records"), *others], columns=listed.columns)
        frames.append(frame.assign(**dict(zip(WEIGHT_COLUMNS, weights, strict=True)))[[*WEIGHT_COLUMNS, *frame]])
    return pd.concat(frames, ignore_index=True)


def models_of(tradeoff: Tradeoff) -> list[str]:
    """Of the listed scenarios' runs."""
    results = next(iter(tradeoff.results.values()))
    return list(dict.fromkeys(run.result.model for run in results.predictions + results.listed))


def has_envelope(tradeoff: Tradeoff) -> bool:
    return any(results.study.has_envelope for results in tradeoff.results.values())


def worst_by_weights(tradeoff: Tradeoff, scheme: str, model: str) -> pd.DataFrame:
    """The lowest nadir, most load shed and largest deviation; for `ENVELOPE` also the passes and the verdict."""
    rows = []
    for weights, results in tradeoff.results.items():
        runs = _runs_of(results, scheme, model)
        worst = worst_figures(runs)
        row: dict[str, Any] = dict(zip(WEIGHT_COLUMNS, weights, strict=True))
        row |= {"nadir_hz": worst["nadir_hz"], "tls_percent": worst["tls_percent"]}
        row["deviation_hz"] = worst["steady_state_deviation_hz"]
        if model == ENVELOPE:
            verdict = results.status_of(scheme) or "unconfirmed"
            row |= {"runs": len(runs), "passed": runs.count("pass"), "verdict": verdict}
        rows.append(row)
    frame = pd.DataFrame(rows).astype(dict.fromkeys(("nadir_hz", "tls_percent", "deviation_hz"), float))
    return frame.assign(deviation_hz=frame["deviation_hz"].abs()).set_index(WEIGHT_COLUMNS)


def _runs_of(results: Assessment, scheme: str, model: str) -> Runs:
    if model == ENVELOPE:
        return results.runs.of(scheme).judged
    return (results.predictions + results.listed).of(scheme).judged.where(lambda run: run.result.model == model)


def plot_tradeoff(tradeoff: Tradeoff, ax: Axes) -> Axes:
    series = [(scheme, model) for model in models_of(tradeoff) for scheme in (IDEAL, "mean")]
    if has_envelope(tradeoff):
        series.append(("mean", ENVELOPE))

    at_study_weights = []
    for scheme, model in series:
        worst = worst_by_weights(tradeoff, scheme, model)
        colour = BLUE if scheme == IDEAL else ORANGE
        style: dict[str, Any] = {"color": colour, "mfc": "none" if model == "linear" else colour, "alpha": 0.8}
        label = f"{scheme}, {MODEL_NAMES.get(model, 'all conditions and losses')}"
        ax.plot(worst["tls_percent"], worst["deviation_hz"], "s" if model == ENVELOPE else "o", label=label, **style)
        if tradeoff.study_weights in worst.index:
            at_study_weights.append(worst.loc[tradeoff.study_weights, ["tls_percent", "deviation_hz"]])
    if at_study_weights:
        label = f"weights {', '.join(f'{weight:g}' for weight in tradeoff.study_weights)}"
        ax.plot(*zip(*at_study_weights, strict=True), "D", color=GREEN, mfc="none", ms=11, label=label)
    return finish(ax, "Each mark is one set of weights, at its worst scenario", "Load shed, %", "Final deviation, Hz")


def margins_frame(outcomes: dict[float, Outcome]) -> pd.DataFrame:
    """The table of margins.csv."""
    rows = [{"margin_hz": margin_hz, **asdict(outcome)} for margin_hz, outcome in outcomes.items()]
    return pd.DataFrame(rows, columns=["margin_hz", *_OUTCOME_COLUMNS])


def plot_margins(frame: pd.DataFrame, ax: Axes) -> Axes:
    for label, rows in frame.groupby(frame["verdict"].map(_standing)):
        style = "o-" if label == "passes" else "x"
        ax.plot(rows["least_margin_hz"], rows["tls_percent"], style, color=_colour(label), label=label)
    return finish(ax, "Each mark is one least-shed design", "Least margin, Hz", "Mean load shed, %")


def uncertainty_frame(outcomes: dict[str, Outcome]) -> pd.DataFrame:
    """The table of uncertainty.csv. `saved_percent` is of the load that is shed with the study's own uncertainty."""
    frame = pd.DataFrame([{"certain": certain, **asdict(outcome)} for certain, outcome in outcomes.items()])
    as_stated = outcomes[NONE_CERTAIN].tls_percent
    frame["saved_percent"] = 100 * (1 - frame["tls_percent"] / as_stated) if as_stated else 0.0
    return frame[["certain", "tls_percent", "saved_percent", "least_margin_hz", "verdict", "scheme", "regrets"]]


def plot_uncertainty(frame: pd.DataFrame, ax: Axes) -> Axes:
    for label, rows in frame.groupby(frame["verdict"].map(_standing)):
        bars = ax.barh(rows.index, rows["tls_percent"], color=_colour(label), label=label)
        amounts = zip(rows["tls_percent"], rows["saved_percent"], strict=True)
        ax.bar_label(bars, [f"{shed:.2f} ({-saved or 0:+.0f} %)" for shed, saved in amounts], padding=3)
    finish(ax, "What better data would save the least-shed design", "Mean load shed, %", "")
    ax.set_yticks(frame.index, [_DATA_NAMES.get(key, f"{key} known") for key in frame["certain"]])
    ax.invert_yaxis()
    ax.margins(x=0.2)
    return ax


def _standing(verdict: object) -> str:
    if pd.isna(verdict):
        return "unconfirmed"
    return "passes" if verdict == "pass" else "does not pass"


def _colour(standing: object) -> str:
    return BLUE if standing == "passes" else ORANGE

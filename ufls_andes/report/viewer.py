"""The data behind the report's charts. Its size depends on the number of runs, not on the grid's."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.report.compare import (
    BASELINE,
    MODEL_NAMES,
    MODELS,
    cells,
    figure,
    reached,
    scheme_names,
    standard_name,
    status_of_run,
    worst_first,
)
from ufls_andes.report.frames import find_run, stage_trips
from ufls_andes.report.spread import Spread, curve_points, frequency_of
from ufls_andes.studies.assessment import Assessment, Run

MOST_SCENARIOS = 100
MOST_TRIP_ROWS = 16
# A point costs up to about 45 bytes over all the lines of a view, so this keeps the report under 10 MB.
POINTS_IN_ALL, MOST_POINTS = 150_000, 900


def viewer_data(results: Assessment) -> dict[str, Any]:
    """Scenarios and schemes are referred to by position, so that no user's name becomes a key in the script."""
    standard, schemes, first = results.study.standard, scheme_names(results), find_run(results)
    scenarios, compared = scenario_names(results), _compared_scenarios(results)
    runs: dict[tuple[str, str], list[Run]] = defaultdict(list)
    for run in sorted(results.runs, key=lambda run: MODELS.index(run.model)):
        if run.scheme == first.scheme or run.scenario in compared:
            runs[run.scenario, run.scheme].append(run)
    end_s = max([standard.duration_s, *(t_s for run in results.runs for t_s in run.response.times_s[-1:])])
    screened = {run.scenario for run in results.runs if run.screened}
    points = min(MOST_POINTS, POINTS_IN_ALL // len(runs))
    return {
        "scenarios": [name + " (screened out)" * (name in screened) for name in scenarios],
        "schemes": schemes,
        "first": [scenarios.index(first.scenario), schemes.index(first.scheme)],
        "baseline": schemes.index(BASELINE) if BASELINE in schemes else None,
        "standard": {
            "name": standard_name(standard),
            "lower": [*map(_pack, curve_points(standard.lower, end_s))],
            "upper": [*map(_pack, curve_points(standard.upper, end_s))],
            "band": standard.band_hz,
            "flux": [[limit.pu, limit.seconds] for limit in standard.volts_per_hz],
        },
        "views": [[_view(runs[scenario, scheme], points) for scheme in schemes] for scenario in scenarios],
    }


def scenario_names(results: Assessment) -> list[str]:
    return list(dict.fromkeys(run.scenario for run in results.runs))


def run_links(results: Assessment) -> Callable[[Run], str]:
    """The address at which the report's charts show a run."""
    scenarios, schemes = ({name: n for n, name in enumerate(of(results))} for of in (scenario_names, scheme_names))
    return lambda run: f"#scenario={scenarios[run.scenario]}&scheme={schemes[run.scheme]}"


def _compared_scenarios(results: Assessment) -> set[str]:
    """Where every scheme is charted: in a very large study, only where the recommended one does worst."""
    first = find_run(results)
    ranked = [run.scenario for run in (first, *worst_first(results.select(first.scheme, first.model)))]
    return set(list(dict.fromkeys([*ranked, *scenario_names(results)]))[:MOST_SCENARIOS])


def _view(runs: list[Run], points: int) -> dict[str, Any] | None:
    """One scheme in one scenario. The most faithful model leads."""
    if not runs:
        return None
    lead, response = runs[0], runs[0].response
    criteria = lead.verdict.criteria if lead.verdict else ()
    rows = stage_trips(response.trips)
    hz = frequency_of(response).thinned(points, tuple(c.time_s for c in criteria if c.unit == "Hz"))
    predictions = [(run.model, frequency_of(run.response).centre().thinned(points)) for run in runs[1:]]
    return {
        "model": MODEL_NAMES[lead.model],
        "status": status_of_run(lead) or "unconfirmed",
        "reason": lead.verdict.reason if lead.verdict else "ANDES has not run this; the figures are a prediction",
        "brokeOff": not response.ending.finished,
        "numbers": [
            [MODEL_NAMES[run.model], *cells(run), " ".join(run.stages[:MOST_TRIP_ROWS]) or "-"] for run in runs
        ],
        "criteria": [[c.name, reached(c), f"{c.margin:+.3f} {c.unit}", c.bus, f"{c.time_s:.1f}"] for c in criteria],
        "missed": [int(c.margin < 0) for c in criteria],
        "trips": _trip_rows(rows, response.other_trips),
        "marks": [[round(row[1], 3), row[0]] for row in rows[:MOST_TRIP_ROWS]],
        "otherMarks": [round(at_s, 3) for at_s, _ in response.other_trips[:MOST_TRIP_ROWS]],
        "hz": _packed(hz),
        "predictions": [[MODEL_NAMES[model], _pack(line.times_s), _pack(line.mean)] for model, line in predictions],
        "volts": _packed(Spread.of(response.times_s, response.voltage_pu).finite().thinned(points // 2)),
        "flux": _packed(Spread.of(response.times_s, response.volts_per_hz_pu).finite().thinned(points // 2)),
    }


def _trip_rows(
    stages: list[tuple[str, float, float, int, float, float]], others: tuple[tuple[float, str], ...]
) -> list[list[str]]:
    if len(stages) > MOST_TRIP_ROWS:
        _, first_s, last_s, breakers, gross_mw, net_mw = zip(*stages[MOST_TRIP_ROWS - 1 :], strict=True)
        rest = (f"and {len(first_s)} more", min(first_s), max(last_s), sum(breakers), sum(gross_mw), sum(net_mw))
        stages = [*stages[: MOST_TRIP_ROWS - 1], rest]
    rows = [[name, *map(figure, values, (".2f", ".2f", ",d", ",.1f", ",.1f"))] for name, *values in stages]
    rows += [[f"{name} (own protection)", f"{at_s:.2f}", *"----"] for at_s, name in others[:4]]
    if rest_s := [at_s for at_s, _ in others[4:]]:
        rows.append([f"{len(rest_s)} more (own protection)", f"{min(rest_s):.2f}", f"{max(rest_s):.2f}", *"---"])
    return rows


def _pack(values: Array) -> list[int]:
    """Thousandths, each as its step from the one before: about three characters a sample."""
    thousandths = np.rint(1000 * np.clip(values.astype(float), -1e6, 1e6)).astype(int)
    return np.diff(thousandths, prepend=0).tolist()


def _packed(trace: Spread) -> list[list[int]]:
    return [_pack(column) for column in (trace.times_s, trace.low, trace.mean, trace.high)]

"""The report's charts. A section names a run by asking here for its address, so every run that is named can be opened,
under every scheme. Their size depends on the number of runs, not on the grid's."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ufls_andes.execution.assess import Pair, assess
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.response import Response
from ufls_andes.model.variant import Variant
from ufls_andes.report.naming import (
    loss_words,
    margin,
    reached,
    run_details,
    run_words,
    standard_name,
    status_word,
    unit_name,
)
from ufls_andes.report.opening import PREDICTORS, kept
from ufls_andes.report.overview import Overview
from ufls_andes.report.spread import Spread, curve_points, frequency_of
from ufls_andes.report.tables import Cell, run_cells
from ufls_andes.report.traces import stage_trips
from ufls_andes.report.words import MODEL_NAMES, capital
from ufls_andes.runs.result import RunResult, Simulator
from ufls_andes.runs.table import Run
from ufls_andes.simulation.compiled.lanes import LANES

Key = tuple[str, str, Variant]
View = dict[str, Any]
"""One scheme in one contingency, as viewer.js draws it."""

# A list of runs is as long as costs so many runs times buses to chart, within these lengths.
_LIST_SIZE = 12_000
_SHORTEST_LIST = 4
_LONGEST_LIST = 60
# A point costs up to about 45 bytes over all the lines of a view, so this keeps the report under 10 MB.
_POINTS_IN_ALL = 110_000
_MOST_POINTS = 600
_MOST_TRIP_ROWS = 16
_MOST_OTHER_TRIPS = 3
# Traces are large, so only so many runs times buses are simulated before they are thinned. But a lane that is
# empty costs as much as one that is full.
_BATCH_SIZE = 20_000


class Charts:
    def __init__(self, overview: Overview) -> None:
        self._overview = overview
        self._schemes = [name for name, each in overview.standings.items() if each.runs or each.predictions]
        self._losses: dict[tuple[str, str], dict[Variant, Contingency]] = {}
        cost = len(overview.study.grid.buses) * max(len(self._schemes), 1)
        self.most_listed = int(np.clip(_LIST_SIZE // cost, _SHORTEST_LIST, _LONGEST_LIST))
        """How many runs a table may name."""

    def link(self, run: Run) -> str:
        contingency = run.contingency
        variants = self._losses.setdefault(contingency.loss, {})
        variants.setdefault(contingency.variant, contingency)
        loss = list(self._losses).index(contingency.loss)
        variant = list(variants).index(contingency.variant)
        return f"#scenario={loss}&variant={variant}&scheme={self._schemes.index(run.scheme.name)}"

    def named(self, run: Run) -> Cell:
        """A cell that names the run, and opens it."""
        study = self._overview.study
        return Cell(
            capital(loss_words(run.contingency, study)), self.link(run), aside=run_details(run.contingency, study)
        )

    def verdict(self, run: Run) -> Cell:
        return Cell(status_word(run), self.link(run), tone=status_word(run))

    def data(self, workers: Workers) -> dict[str, Any]:
        """For every run that has been named. Runs and schemes go by position, so that no user's name is a key."""
        overview = self._overview
        standard = overview.study.standard
        views = self._views(workers)
        end_s = max([standard.duration_s, *(sum(view["hz"][0]) / 1000 for view in views.values())])
        today = overview.today.name if overview.today else None
        return {
            "schemes": self._schemes,
            "baseline": self._schemes.index(today) if today in self._schemes else None,
            "standard": {
                "name": standard_name(standard),
                "lower": [_pack(column) for column in curve_points(standard.lower, end_s)],
                "upper": [_pack(column) for column in curve_points(standard.upper, end_s)],
                "band": standard.band_hz,
                "flux": [[limit.pu, limit.seconds] for limit in standard.volts_per_hz],
            },
            "losses": [self._loss(list(variants.values()), views) for variants in self._losses.values()],
        }

    def _loss(self, variants: list[Contingency], views: dict[tuple[str, Key], View]) -> dict[str, Any]:
        return {
            "name": capital(run_words(variants[0], self._overview.study, with_variant=False)),
            "id": variants[0].scenario.name,
            "variants": [
                {
                    "name": contingency.variant.name or "as given",
                    "views": [views.get((scheme, contingency.key)) for scheme in self._schemes],
                }
                for contingency in variants
            ],
        }

    def _views(self, workers: Workers) -> dict[tuple[str, Key], View]:
        results = self._overview.results
        named = {each.key: each for variants in self._losses.values() for each in variants.values()}
        points = min(_MOST_POINTS, _POINTS_IN_ALL // max(len(named) * len(self._schemes), 1))
        rows: dict[tuple[str, Key], Run] = {}
        for run in results.runs.where(lambda run: run.contingency.loss in self._losses):
            rows.setdefault(_place(run), run)
        predicted = results.predictions.by(_place)

        views = {}
        waiting: dict[Simulator, list[Pair]] = {"andes": [], "compiled": []}
        for name in self._schemes:
            for key, contingency in named.items():
                row = rows.get((name, key))
                predictions = sorted(predicted.get((name, key), ()), key=lambda run: run.result.model)
                opened = kept(row or predictions[0]) if row or predictions else None
                if opened:
                    views[name, key] = self._view(opened.run, opened.result, predictions, points)
                elif row:
                    waiting["andes" if row.result.model == "andes" else "compiled"].append((row.scheme, contingency))
                elif name in results.schemes:
                    waiting["compiled"].append((results.schemes[name], contingency))

        for simulator, pairs in waiting.items():
            for again in self._simulate(pairs, simulator, workers):
                row = rows.get(_place(again), again)
                views[_place(again)] = self._view(row, again.result, list(predicted.get(_place(again), ())), points)
        return views

    def _simulate(self, pairs: list[Pair], simulator: Simulator, workers: Workers) -> Iterator[Run]:
        study = self._overview.study
        pairs = sorted(pairs, key=lambda pair: pair[1].condition.name)
        size = max(_BATCH_SIZE // len(study.grid.buses), LANES)
        for first in range(0, len(pairs), size):
            batch = pairs[first : first + size]
            yield from assess(batch, study, workers, "Charts", simulator, keep="traces", searching=True)

    def _view(self, run: Run, result: RunResult, predictions: Sequence[Run], points: int) -> View:
        """`run` gives the verdict, and `result` the traces."""
        response = result.response
        assert response is not None
        is_prediction = result.model in PREDICTORS
        criteria = result.verdict.criteria
        others = [each.result for each in predictions if each.result is not result]
        closest_s = tuple(criterion.time_s for criterion in criteria if criterion.unit == "Hz")
        trips = stage_trips(response.breakers)
        return {
            "model": MODEL_NAMES[result.model],
            "status": "unconfirmed" if is_prediction else status_word(run),
            "reason": "ANDES has not run this; the figures are a prediction" if is_prediction else run.reason,
            "brokeOff": not response.ending.finished,
            "numbers": [
                [MODEL_NAMES[each.model], *run_cells(each), " ".join(each.stages[:_MOST_TRIP_ROWS]) or "-"]
                for each in (result, *others)
            ],
            "criteria": [[each.name, reached(each), margin(each), each.bus, f"{each.time_s:.1f}"] for each in criteria],
            "missed": [int(criterion.margin < 0) for criterion in criteria],
            "trips": self._trip_rows(response),
            "marks": [[round(trip.first_s, 3), trip.stage] for trip in trips[:_MOST_TRIP_ROWS]],
            "otherMarks": [round(at_s, 3) for at_s, _ in response.other_trips[:_MOST_TRIP_ROWS]],
            "hz": _packed(frequency_of(response).thinned(points, closest_s)),
            "predictions": [_prediction(each, points) for each in others],
            "volts": _packed(Spread.of(response.times_s, response.voltage_pu).finite().thinned(points // 2)),
            "flux": _packed(Spread.of(response.times_s, response.volts_per_hz_pu).finite().thinned(points // 2)),
        }

    def _trip_rows(self, response: Response) -> list[list[str]]:
        rows = [
            [
                trip.stage if trip.trip_number == 1 else f"{trip.stage}, again",
                f"{trip.first_s:.2f}",
                f"{trip.last_s:.2f}",
                f"{trip.breakers:,}",
                f"{trip.gross_mw:,.1f}",
                f"{trip.net_mw:,.1f}",
            ]
            for trip in stage_trips(response.breakers)
        ]
        for at_s, name in response.other_trips[:_MOST_OTHER_TRIPS]:
            rows.append([f"{unit_name(self._overview.study.grid, name)} (own protection)", f"{at_s:.2f}", *"----"])
        later_s = [at_s for at_s, _ in response.other_trips[_MOST_OTHER_TRIPS:]]
        if later_s:
            rows.append([f"{len(later_s)} more (own protection)", f"{min(later_s):.2f}", f"{max(later_s):.2f}", *"---"])
        for at_s, idx in response.shunt_trips:
            rows.append([f"shunt {idx} switches", f"{at_s:.2f}", *"----"])
        if len(rows) > _MOST_TRIP_ROWS:
            rows[_MOST_TRIP_ROWS - 1 :] = [[f"and {len(rows) - _MOST_TRIP_ROWS + 1} more", *"-----"]]
        return rows


def _place(run: Run) -> tuple[str, Key]:
    return run.scheme.name, run.contingency.key


def _prediction(result: RunResult, points: int) -> list[Any]:
    assert result.response is not None
    line = frequency_of(result.response).centre().thinned(points)
    return [MODEL_NAMES[result.model], _pack(line.times_s), _pack(line.mean)]


def _pack(values: Array) -> list[int]:
    """Thousandths, each as its step from the one before: about three characters a sample."""
    thousandths = np.rint(1000 * np.clip(values.astype(float), -1e6, 1e6)).astype(int)
    return np.diff(thousandths, prepend=0).tolist()


def _packed(trace: Spread) -> list[list[int]]:
    return [_pack(column) for column in (trace.times_s, trace.low, trace.mean, trace.high)]

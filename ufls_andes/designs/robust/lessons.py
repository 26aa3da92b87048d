"""What a search has learnt from its simulations, and the problem that follows from it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.designs.robust.anchors import Anchor, LoadResponse, anchor_of, fit_load_response
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.crises import (
    Crisis,
    MeanVoltage,
    Trouble,
    nearest_cures,
    trouble_in,
    where_it_sags,
    worth_by_load,
)
from ufls_andes.designs.robust.fitting import Problem
from ufls_andes.designs.robust.forecast import BAND_HIGH, BAND_LOW, FLOOR, Forecast, Rows, limit_of
from ufls_andes.designs.robust.swing import sample_times_s
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run, Runs

# The forecast has so many copies of the typical runs for its objective, and so many of all runs as guards.
_TYPICAL_ROWS = 304
_GUARD_ROWS = 6000
# A copy's loss is up to this much smaller or larger than its anchor's.
_TYPICAL_RESIZED = 0.06
_GUARDS_RESIZED = 0.2
_COPIES_OF_A_MISS = 30
# The latest misses get copies, but not so many that they outweigh all other runs.
_MOST_COPIES_OF_MISSES = _GUARD_ROWS // 2
_MOST_ANCHORS = 1500

# What a miss costs, in units of the baseline's objective: in a run that the study requires, in a plain draw, and in a
# copy. A harsh draw meets a weakness far more often than the field would, and some of its runs lie where the baseline
# itself only just survives. So a harsh miss costs `_HARSH_COST` over the number of harsh runs that it took to meet it,
# and a rare one may be cheaper than its cure. At a fixed cost each, a longer search would pay for ever rarer ones.
_REQUIRED_COST = 0.5
_REGRET_COST = 0.2
_COPY_COST = 0.01
_HARSH_COST = 20.0
# The default floor is only an aim. To go under it in every required run costs this much.
_DEFAULT_FLOOR_COST = 0.5
# The required runs that the baseline fails too share a cost: a high one while the study can still pass, and a low one
# once it cannot, so that no regret is taken on for their sake.
_ALL_WINS_COST = 1.5
_SOME_WINS_COST = 0.05

# A miss that the forecast did not foresee raises that limit's margin by its size, within these steps. A margin to the
# band costs load in nearly every run, and one to a curve only in the largest losses.
_CURVE_STEPS_HZ = (0.01, 0.05)
_BAND_STEPS_HZ = (0.002, 0.01)

# A breakdown asks for at least this share more help, where the measure of help does not explain why it was cured.
_LEAST_MORE_HELP = 0.05
_MOST_NEW_CRISES = 24
_MOST_PROBED = 3

# The mean lowest final voltage may lie this far under the baseline's. A sample's mean is a little off, so the search
# aims at less.
MEAN_VOLTAGE_LIMIT_PU = 0.02
_MEAN_VOLTAGE_AIM_PU = 0.015
_MEAN_VOLTAGE_SCALE_PU = 0.005
_VOLTAGE_SAMPLES = 5


class Lessons:
    def __init__(self, blocks: Blocks, baseline: Scheme, assess: Assess, rng: np.random.Generator) -> None:
        self._blocks = blocks
        self._limits = blocks.limits
        self._baseline = baseline
        self._assess = assess
        self._rng = rng
        self._times_s = sample_times_s(self._limits.standard.duration_s)

        self.margins_hz = np.full(FLOOR, self._limits.options.margin_hz)
        """To each of the standard's limits."""
        self.misses: Counter[Contingency] = Counter()
        self.harsh: dict[Contingency, float] = {}
        """Those of the misses that came from a harsh draw, with their costs."""
        self.harsh_runs = 0
        self.crises: dict[Contingency, Crisis] = {}
        self.baseline_fails: set[Contingency] = set()
        """The required runs that the baseline fails."""
        self._anchors: dict[Contingency, Anchor] = {}
        self._typical: dict[Contingency, Anchor] = {}
        """Under the baseline."""
        self._loads: LoadResponse | None = None
        self._floor_hz = self._limits.floor_hz
        self._worth: dict[tuple[str, str, str], Array] = {}
        self._mean_voltage: MeanVoltage | None = None

    def from_baseline(self, typical: Runs, others: Runs) -> None:
        """The first runs. The default floor gives way as far as the baseline goes in one that it passes."""
        self._anchor(typical + others)
        self.note_baseline(others)
        self._typical = {run.contingency: self._anchors[run.contingency] for run in typical if run.result.metrics}
        if not self._limits.floor_is_firm:
            nadirs_hz = [run.result.metrics.nadir_hz for run in others if run.passed and run.result.metrics]
            self._floor_hz = min([self._floor_hz, *nadirs_hz])

    def note_baseline(self, runs: Runs) -> None:
        self.baseline_fails.update(run.contingency for run in runs.on_given_data if not run.passed)

    def note_harsh(self, drawn: Sequence[Contingency], missed: Runs) -> None:
        self.harsh_runs += len(drawn)
        for contingency in set(drawn).intersection(missed.contingencies):
            self.harsh[contingency] = min(_HARSH_COST / self.harsh_runs, _REGRET_COST)

    @property
    def regrets(self) -> list[Contingency]:
        """The misses that the baseline passes, with the newest last."""
        return [contingency for contingency in self.misses if contingency not in self.baseline_fails]

    @property
    def can_forecast(self) -> bool:
        return bool(self._typical)

    def from_trial(self, runs: Runs, missed: Runs, baseline_runs: Runs) -> None:
        """`baseline_runs` are in the contingencies that were missed."""
        under_baseline = {run.contingency: run for run in baseline_runs}
        self.note_baseline(baseline_runs)
        known = self.baseline_fails | set(self.misses) | set(self.harsh)
        self._raise_margins(missed.where(lambda run: run.contingency not in known))
        self.misses.update(run.contingency for run in missed)

        troubled = []
        for run in missed:
            baseline_run = under_baseline[run.contingency]
            trouble = trouble_in(run, baseline_run, self._limits.options.voltage_min_pu * _is_required(run.contingency))
            if trouble:
                troubled.append((run, trouble))
            if run.contingency not in self._anchors:
                self._anchor(Runs([baseline_run]))
        # A unit's protection is no part of the deficit that other settings would meet.
        tripped_units = {run for run, trouble in troubled if trouble.cause == "protection"}
        self._anchor(runs.where(lambda run: run not in tripped_units))

        typical = self.typical_among(runs)
        if typical and self._loads is None:
            before = [self._typical[contingency] for contingency in typical.contingencies]
            after = [self._anchors[contingency] for contingency in typical.contingencies]
            self._loads = fit_load_response(before, after, self._times_s)
        self._add_crises(troubled)
        if typical:
            self._watch_mean_voltage(typical)

    def _anchor(self, runs: Runs) -> None:
        for run in runs.where(lambda run: run.result.metrics):
            self._anchors.pop(run.contingency, None)
            self._anchors[run.contingency] = anchor_of(run, self._blocks.relief, self._times_s)
        spare = [c for c in self._anchors if not (c in self._typical or c in self.misses or _is_required(c))]
        for contingency in spare[: max(len(self._anchors) - _MOST_ANCHORS, 0)]:
            del self._anchors[contingency]

    def _raise_margins(self, missed: Runs) -> None:
        """For the limits on frequency that new regrets missed, although the forecast knew the like of them. A harsh
        run is unlike those, and says nothing of the forecast's error."""
        if self._loads is None:
            return
        short_hz = np.zeros(len(self.margins_hz))
        for run in missed.where(lambda run: run.result.metrics):
            for criterion in run.result.verdict.criteria:
                if criterion.unit == "Hz":
                    limit = limit_of(criterion.kind, criterion.side)
                    short_hz[limit] = max(short_hz[limit], -criterion.margin)
        for limit in np.flatnonzero(short_hz).tolist():
            steps_hz = _BAND_STEPS_HZ if limit in (BAND_LOW, BAND_HIGH) else _CURVE_STEPS_HZ
            self.margins_hz[limit] += np.clip(short_hz[limit], *steps_hz)

    def _add_crises(self, troubled: Sequence[tuple[Run, Trouble]]) -> None:
        """Those that the study requires come first, and then those that have failed before."""
        ranked = sorted(
            troubled, key=lambda pair: (not _is_required(pair[0].contingency), pair[0].contingency not in self.crises)
        )
        chosen = ranked[:_MOST_NEW_CRISES]
        in_full = self._assess([(run.scheme, run.contingency) for run, _ in chosen], keep="traces")
        sudden = Runs(run for run, trouble in chosen if not trouble.is_steady)
        cures = nearest_cures(sudden, self._baseline, self._assess)
        probed: set[tuple[str, str, str]] = set()
        for run, (_, trouble) in zip(in_full, chosen, strict=True):
            response = run.result.response
            assert response is not None
            if trouble.cause == "breakdown":
                trouble = replace(trouble, bus=where_it_sags(response))
            place = run.contingency.island, trouble.cause, trouble.bus
            if place not in self._worth or (place not in probed and len(probed) < _MOST_PROBED):
                self._worth[place] = worth_by_load(run, trouble, self._blocks, self._assess)
                probed.add(place)
            self.crises[run.contingency] = self._crisis(run, trouble, self._worth[place], cures.get(run.contingency))

    def _crisis(self, run: Run, trouble: Trouble, worth_per_mw: Array, cure: Scheme | None) -> Crisis:
        response, contingency = run.result.response, run.contingency
        assert response is not None
        grid = contingency.condition.grid
        worth = worth_per_mw * grid.gross_mw

        # The relays that matter see their own buses, where frequency may dip long before the mean does.
        column = {bus: number for number, bus in enumerate(response.buses[: response.load_buses])}
        inside = np.flatnonzero(contingency.event.has_load)
        weights = np.bincount([column[grid.loads[i].bus] for i in inside], worth[inside].clip(0) + 1e-12, len(column))
        anchor = anchor_of(run, self._blocks.relief, self._times_s, response.judged_hz @ weights / weights.sum())
        forecast = Forecast([anchor], self._blocks, self._times_s, self._loads or LoadResponse(), self._floor_hz)
        rows = forecast.exact(np.zeros(1, dtype=int), np.zeros(FLOOR + 1), 0.0)

        def help_of(scheme: Scheme) -> float:
            prediction, taken = forecast.predict_scheme(rows.swings, rows.anchor, scheme)
            return float(trouble.timing(prediction.opens_s[:, 0]) @ taken @ worth)

        had = help_of(run.scheme)
        more = trouble.short_pu
        if cure:
            enough = help_of(cure)
            more = max(enough - had, _LEAST_MORE_HELP * max(abs(had), abs(enough)))
        by_block = worth[self._blocks.load] * self._blocks.demand_share
        return Crisis(anchor, trouble, by_block, had + more, max(more, 1e-9))

    def cost_of_missing(self, missed: Runs) -> float:
        return sum(self._cost_of(contingency, to_pass=False) for contingency in missed.contingencies)

    def _cost_of(self, contingency: Contingency, to_pass: bool) -> float:
        if contingency in self.harsh:
            return self.harsh[contingency]
        if not _is_required(contingency):
            return _REGRET_COST
        if contingency not in self.baseline_fails:
            return _REQUIRED_COST
        shared_cost = _ALL_WINS_COST if to_pass else _SOME_WINS_COST
        return min(_REQUIRED_COST, shared_cost / len(self.baseline_fails))

    def typical_among(self, runs: Runs) -> Runs:
        """Those that both they and the baseline finish."""
        return runs.where(lambda run: run.contingency in self._typical and run.result.metrics)

    def _sag_pu(self, run: Run) -> float:
        before, after = self._typical[run.contingency].run.result.metrics, run.result.metrics
        assert before and after
        return before.voltage_min_pu - after.voltage_min_pu

    def mean_sag_pu(self, typical: Runs) -> float:
        """How far their lowest final voltage lies under the baseline's."""
        return sum(map(self._sag_pu, typical)) / max(len(typical), 1)

    def _watch_mean_voltage(self, typical: Runs) -> None:
        """Once it has come near its limit, the need follows each trial."""
        short_pu = self.mean_sag_pu(typical) - _MEAN_VOLTAGE_AIM_PU
        if self._mean_voltage is None and short_pu <= 0:
            return
        worth = self._mean_voltage.worth if self._mean_voltage else self._mean_worth(sorted(typical, key=self._sag_pu))

        scheme = typical[0].scheme
        tripped = Counter(stage for run in typical for stage in run.result.stages)
        usage = np.array([tripped[relay.stage] / len(typical) for relay in scheme.relays])
        by_load = np.bincount(self._blocks.load, worth, len(self._limits.grid.loads))
        armable = np.bincount(self._blocks.load, self._blocks.demand_share, len(by_load)).clip(1e-12)
        had = float((usage * scheme.column("fraction")) @ (by_load / armable)[scheme.load_numbers(self._limits.grid)])
        self._mean_voltage = MeanVoltage(worth, had + short_pu, _MEAN_VOLTAGE_SCALE_PU)

    def _mean_worth(self, by_sag: Sequence[Run]) -> Array:
        """By block, over runs spread through the half that sags most."""
        worths = []
        for number in np.unique(np.linspace(len(by_sag) // 2, len(by_sag) - 1, _VOLTAGE_SAMPLES).astype(int)):
            run = by_sag[number]
            for criterion in run.result.verdict.criteria:
                if criterion.kind == "voltage":
                    trouble = Trouble(
                        "voltage", criterion.bus, self._limits.standard.duration_s, _MEAN_VOLTAGE_SCALE_PU
                    )
                    worths.append(
                        worth_by_load(run, trouble, self._blocks, self._assess)
                        * run.contingency.condition.grid.gross_mw
                    )
        by_load = np.mean(worths, axis=0) if worths else np.zeros(len(self._limits.grid.loads))
        return by_load[self._blocks.load] * self._blocks.demand_share

    def problem(self, to_pass: bool = False) -> Problem:
        """With `to_pass`, the runs that the baseline fails count in full."""
        crises = [
            replace(crisis, penalty=self._cost_of(contingency, to_pass)) for contingency, crisis in self.crises.items()
        ]
        anchors = list(self._anchors.values())
        loads = self._loads or LoadResponse()
        forecast = Forecast([*anchors, *(c.anchor for c in crises)], self._blocks, self._times_s, loads, self._floor_hz)

        is_typical = np.array([anchor.contingency in self._typical for anchor in anchors])
        is_required = np.array([_is_required(anchor.contingency) for anchor in anchors])
        was_missed = np.array([anchor.contingency in self.misses for anchor in anchors])
        baseline_fails = np.array([anchor.contingency in self.baseline_fails for anchor in forecast.anchors])
        # The crises' anchors come after the others.
        within_baseline = ~baseline_fails[: len(anchors)]
        costs = np.array([self._cost_of(anchor.contingency, to_pass) for anchor in anchors])
        # Like the verdict, the floor concerns only the data as given.
        margins_hz = np.append(self.margins_hz, -np.inf)
        floor_only_hz = np.append(np.full(FLOOR, -np.inf), self._limits.options.margin_hz)
        if self._limits.floor_is_firm:
            floored = np.flatnonzero(is_required)
            floor_costs = costs[floored]
        else:
            floored = np.flatnonzero(is_required & within_baseline)
            floor_costs = np.full(len(floored), _DEFAULT_FLOOR_COST / max(len(floored), 1))

        def copies(numbers: Array, resized: float = _GUARDS_RESIZED) -> Rows:
            rows = forecast.copies(numbers, margins_hz, _COPY_COST, resized, self._rng)
            return forecast.no_worse_than(self._baseline, rows)

        typical = copies(np.resize(np.flatnonzero(is_typical), _TYPICAL_ROWS), _TYPICAL_RESIZED)
        must_pass = np.flatnonzero(is_required | was_missed)
        # The raised margins are for runs that the search has not seen.
        least_margins_hz = np.minimum(margins_hz, self._limits.options.margin_hz)
        as_simulated = forecast.exact(must_pass, least_margins_hz, costs[must_pass])
        floor = forecast.exact(floored, floor_only_hz, floor_costs)
        floor = replace(floor, is_exact=floor.is_exact & self._limits.floor_is_firm)
        regrets = np.flatnonzero(was_missed & within_baseline)
        like_regrets = copies(np.repeat(regrets, _COPIES_OF_A_MISS)[-_MOST_COPIES_OF_MISSES:])
        like_any_run = copies(np.resize(np.arange(len(anchors)), _GUARD_ROWS))
        guards = as_simulated + floor + like_regrets + like_any_run
        crisis_rows = forecast.exact(len(anchors) + np.arange(len(crises)), margins_hz, 0.0)
        return Problem(
            forecast,
            typical,
            guards,
            baseline_fails,
            crises,
            crisis_rows,
            self._mean_voltage,
            self._baseline_objective(),
        )

    def objective_of(self, typical: Runs) -> float:
        """Beside the baseline's."""
        return self._mean_objective(typical) / self._baseline_objective()

    def _mean_objective(self, runs: Iterable[Run]) -> float:
        """With all load at the mean cost."""
        objectives = [self._limits.objective(m, m.tls_percent / 100) for run in runs if (m := run.result.metrics)]
        return float(np.mean(objectives) * np.mean(self._blocks.cost)) if objectives else math.inf

    def _baseline_objective(self) -> float:
        objective = self._mean_objective(anchor.run for anchor in self._typical.values())
        # Where the baseline hardly ever sheds, penalties must still be large beside what a design might shed.
        least = self._limits.weighted_sum(0.0, self._limits.options.stage_share, 0.0)
        return max(objective, least, 1e-9)


def _is_required(contingency: Contingency) -> bool:
    return contingency.kind != "uncertain"

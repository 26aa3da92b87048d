"""What a search has learnt from its simulations, and the problem that follows from it."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.designs.robust.anchors import Anchor, LoadResponse, anchor_of, fit_load_response
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.crises import Crises, Crisis, MeanVoltage
from ufls_andes.designs.robust.fitting import Problem
from ufls_andes.designs.robust.forecast import BAND_HIGH, BAND_LOW, FLOOR, Forecast, Rows, limit_of
from ufls_andes.designs.robust.probes import remedy_for
from ufls_andes.designs.robust.swing import sample_times_s
from ufls_andes.designs.robust.troubles import Trouble, trouble_in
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

# What a miss costs, in units of the baseline's objective: in a run that the study requires, in a fresh draw, and in a
# copy.
_REQUIRED_COST = 0.5
_REGRET_COST = 0.2
_COPY_COST = 0.01
# One harsh miss in so many runs of the pool costs as much as a regret, so a rare one may be cheaper than its cure. The
# number is the same for a large grid, although its fresh draws are smaller and would let far more pass unseen.
_RUNS_FOR_A_REGRET = 3000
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

# The mean lowest final voltage may lie this far under the baseline's. A sample's mean is a little off, so the search
# aims at less.
MEAN_VOLTAGE_LIMIT_PU = 0.02
_MEAN_VOLTAGE_AIM_PU = 0.015
_MEAN_VOLTAGE_SCALE_PU = 0.005
_VOLTAGE_SAMPLES = 5


class Lessons:
    def __init__(
        self, blocks: Blocks, baseline: Scheme, assess: Assess, rng: np.random.Generator, most_probed: int
    ) -> None:
        self._blocks = blocks
        self._limits = blocks.limits
        self._baseline = baseline
        self._assess = assess
        self._rng = rng
        self._times_s = sample_times_s(self._limits.standard.duration_s)

        self.margins_hz = np.full(FLOOR, self._limits.aimed_margin_hz)
        """To each of the standard's limits."""
        self.misses: Counter[Contingency] = Counter()
        self.harsh: dict[Contingency, float] = {}
        """Those of the misses that came from a harsh draw, with their costs."""
        self.crises = Crises(blocks, assess, self._forecast_of, most_probed)
        self.baseline_fails: set[Contingency] = set()
        """The required runs that the baseline fails."""
        self._anchors: dict[Contingency, Anchor] = {}
        self._typical: dict[Contingency, Anchor] = {}
        """Under the baseline."""
        self._loads: LoadResponse | None = None
        self._floor_hz = self._limits.floor_hz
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

    def note_harsh(self, drawn: Sequence[Contingency], missed: Runs, pool_size: int) -> None:
        for contingency in set(drawn).intersection(missed.contingencies):
            self.harsh[contingency] = _REGRET_COST * min(_RUNS_FOR_A_REGRET / pool_size, 1.0)

    def note_fresh(self, missed: Sequence[Contingency]) -> None:
        """On certain data, a fresh draw can meet the very run that was thought rare."""
        for contingency in missed:
            self.harsh.pop(contingency, None)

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
        self.crises.learn(runs, troubled, baseline_runs)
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

    def _forecast_of(self, anchors: Sequence[Anchor]) -> Forecast:
        return Forecast(anchors, self._blocks, self._times_s, self._loads or LoadResponse(), self._floor_hz)

    def cost_of_missing(self, missed: Iterable[Contingency]) -> float:
        return math.fsum(self._cost_of(contingency, to_pass=False) for contingency in missed)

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
                    remedy = remedy_for(run, trouble, self._blocks, self._assess)
                    worths.append(remedy.worth_per_mw * run.contingency.condition.grid.gross_mw)
        by_load = np.mean(worths, axis=0) if worths else np.zeros(len(self._limits.grid.loads))
        return by_load[self._blocks.load] * self._blocks.demand_share

    def problem(self, to_pass: bool = False) -> Problem:
        """With `to_pass`, the runs that the baseline fails count in full."""
        crises = [self._priced(crisis, to_pass) for crisis in self.crises.values()]
        anchors = list(self._anchors.values())
        forecast = self._forecast_of([*anchors, *(crisis.anchor for crisis in crises)])

        is_typical = np.array([anchor.contingency in self._typical for anchor in anchors])
        is_required = np.array([_is_required(anchor.contingency) for anchor in anchors])
        was_missed = np.array([anchor.contingency in self.misses for anchor in anchors])
        baseline_fails = np.array([anchor.contingency in self.baseline_fails for anchor in forecast.anchors])
        # The crises' anchors come after the others.
        within_baseline = ~baseline_fails[: len(anchors)]
        costs = np.array([self._cost_of(anchor.contingency, to_pass) for anchor in anchors])
        # Like the verdict, the floor concerns only the data as given.
        margins_hz = np.append(self.margins_hz, -np.inf)
        floor_only_hz = np.append(np.full(FLOOR, -np.inf), self._limits.aimed_margin_hz)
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
        least_margins_hz = np.minimum(margins_hz, self._limits.aimed_margin_hz)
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

    def _priced(self, crisis: Crisis, to_pass: bool) -> Crisis:
        """Harsh ones are too many to measure, so each pays for those that it stands for."""
        contingency = crisis.anchor.contingency
        runs = crisis.stands_for if contingency in self.harsh else 1.0
        return replace(crisis, penalty=runs * self._cost_of(contingency, to_pass))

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

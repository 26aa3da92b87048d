"""The runs that a design works on, and what their simulations have shown so far."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.places import Places
from ufls_andes.designs.robust.prediction import Predicted, predict
from ufls_andes.designs.robust.sensitivity import Sensitivity, by_place, free_hz, sample_times_s, sensitivities
from ufls_andes.model.grid import Array
from ufls_andes.model.request import varied_requests
from ufls_andes.model.response import STEADY_WINDOW_S, Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.standards.result import RunResult, Simulate

# Most runs are also predicted at two other sizes, up to this much smaller and larger. Losses come in
# a few sizes, and a ladder that fits just those stalls between them.
_RESIZE = 0.15
_BEYOND_LARGEST, _NEAR_HZ = 1.02, 0.1
# A second search is worth its time if this share of the losses were probed far from where the scheme works.
_MANY = 0.25
# A breakdown asks for this share of the demand more to be shed, this long before it.
_MORE_SHARE, _LEAD_S = 0.01, 3.0
# Swings between machines make the fall at a bus steeper or flatter than the mean's, which is all that is predicted.
# So the late variant's ROCOF settings count as this much higher, and the early one's as this much lower.
_SWING_HZ_PER_S = 0.1
# What a miss costs, beside an objective that is 1 when every fast stage is shed in full.
_REQUIRED, _GUARD, _RESIZED = 10.0, 1.0, 0.05


@dataclass(eq=False)
class Trial:
    event: Event
    variant: Variant
    weight: float
    """In the objective."""
    required: bool = True
    """False for a guard, which the study's verdict does not rest on."""
    screenable: bool = False
    """Whether it is left out if it breaks the grid under the conventional programme."""
    sensitivity: Sensitivity | None = None
    conventional: RunResult = field(init=False)
    free_hz: Array = field(init=False)
    spread_hz: tuple[float, float] = (0.0, 0.0)
    """How far the worst bus lies under the mean: at the nadir, and at the end."""
    due: tuple[float, float] = (np.inf, 0.0)
    """By this time it must have shed this many net MW, after a failure that no prediction shows."""
    working: float = 1.0
    """The share of the armed MW whose relays do not fail."""


class WorkingSet:
    def __init__(self, limits: Limits, places: Places, conventional: Scheme, simulate: Simulate) -> None:
        self.limits, self.places, self.conventional, self.simulate = limits, places, conventional, simulate
        self.trials: list[Trial] = []
        self.early_stages = 0.0
        """How many of the conventional programme's first stages the grid needs to stay in step."""
        self._seen: set[object] = set()
        self._floor_hz = limits.floor_hz
        self.times_s = sample_times_s(limits.standard.duration_s)

    def add(self, trials: Sequence[Trial]) -> None:
        """Guards that the conventional programme fails too are left out, and so are losses that break the grid."""
        for trial, result in zip(trials, self.run(self.conventional, trials), strict=True):
            trial.conventional = result
            if result.passed and result.metrics:
                self._floor_hz = min(self._floor_hz, result.metrics.nadir_hz)
            self._seen.add(_key(trial.event, trial.variant))
        trials = [t for t in trials if t.required or t.conventional.passed]
        trials = [t for t in trials if t.conventional.frequency_event or not t.screenable]
        known = {id(t.event): t.sensitivity for t in self.trials}
        events = list({id(t.event): t.event for t in trials if id(t.event) not in known}.values())
        found = sensitivities(events, np.unique(self.places.load), self.limits, self.simulate)
        known |= dict(zip(map(id, events), found, strict=True))
        self.trials += trials
        for trial in trials:
            trial.sensitivity = known[id(trial.event)]
        for trial in trials:
            others = [t for t in self.trials if t.sensitivity and t.event.grid is trial.event.grid]
            if trial.sensitivity:
                trial.free_hz = trial.sensitivity.free_hz
            elif others and trial.conventional.metrics and trial.conventional.response:
                like = min(others, key=lambda t: abs(t.event.lost_mw - trial.event.lost_mw)).sensitivity
                assert like is not None
                trial.free_hz = free_hz(trial.conventional.response, like.step_hz_per_mw, self.times_s)
                trial.sensitivity = replace(like, free_hz=trial.free_hz, least=np.nan)

    def probe_again(self, results: Sequence[RunResult]) -> bool:
        """Governors that stand at their limits when the least is shed may be free in these runs, and then answer
        far more. Returns whether many losses were in that case, and have had their sensitivity taken anew."""
        far = {
            id(t.event): (t.event, r.net_shed_mw)
            for t, r in zip(self.trials, results, strict=True)
            if t.sensitivity and r.metrics and not t.sensitivity.holds_at(r.net_shed_mw, t.event)
        }
        if len(far) <= _MANY * len({id(trial.event) for trial in self.trials}):
            return False
        events, shed_mw = zip(*far.values(), strict=True)
        found = sensitivities(events, np.unique(self.places.load), self.limits, self.simulate, shed_mw)
        anew = dict(zip(far, found, strict=True))
        for trial in self.trials:
            if trial.sensitivity and (own := anew.get(id(trial.event))):
                trial.sensitivity = replace(own, least=trial.sensitivity.least)
        return True

    def seen(self, event: Event, variant: Variant) -> bool:
        return _key(event, variant) in self._seen

    def run(self, scheme: Scheme, trials: Sequence[Trial]) -> list[RunResult]:
        return self.simulate(varied_requests(((t.event, t.variant) for t in trials), scheme, "mean"))

    def floor_hz(self, trial: Trial) -> float:
        """The default floor gives way as far as the conventional programme goes in a run that it passes, and
        altogether in a run where that goes further."""
        reached_hz = trial.conventional.metrics.nadir_hz if trial.conventional.metrics else 0.0
        return self.limits.floor_hz if self.limits.floor_is_firm else self._floor_hz * (reached_hz >= self._floor_hz)

    def too_low(self, result: RunResult) -> bool:
        return bool(result.metrics and result.metrics.voltage_min_pu < self.limits.options.voltage_min_pu)

    def breaks_limit(self, result: RunResult) -> bool:
        """One that the study must keep, beside the standard."""
        deep = self.limits.floor_is_firm and result.metrics and result.metrics.nadir_hz < self.limits.floor_hz
        return bool(deep) or self.too_low(result)

    def short_hz(self, result: RunResult, floor_hz: float) -> float:
        """How far a run falls short of the design's aims: the margin, and the floor."""
        nadir_hz = result.metrics.nadir_hz if result.metrics else floor_hz
        return max(self.limits.options.margin_hz - (result.margin_hz or 0.0), floor_hz - nadir_hz, 0.0)

    def learn(self, scheme: Scheme, results: Sequence[RunResult]) -> None:
        """Move each prediction to its new run."""
        early_stages = 0
        for trial, result in zip(self.trials, results, strict=True):
            if trial.variant.failing_share and (mw := scheme.gross_mw(trial.event.grid)).any():
                trial.working = mw[trial.variant.working(mw)].sum() / mw.sum()
            # On a grid that swings so hard, the mean frequency explains no failure.
            unforeseen = not result.passed if self.early_stages else not result.metrics
            if (unforeseen or self.too_low(result)) and trial.conventional.passed:
                early_stages = max(early_stages, self._take_care(trial, result))
            if trial.sensitivity and result.metrics and (response := result.response):
                trial.free_hz = free_hz(response, trial.sensitivity.step_hz_per_mw, self.times_s)
                hz, last = response.judged_hz, response.times_s >= self.limits.standard.duration_s - STEADY_WINDOW_S
                spread_hz = (
                    hz[response.times_s > 0.3, 0].min() - result.metrics.nadir_hz,
                    np.ptp(hz[last].min(axis=0)[:2]),
                )
                trial.spread_hz = float(spread_hz[0]), float(spread_hz[1])
        # Half a stage at a time, since each costs load in every run that reaches it.
        self.early_stages += 0.5 * (early_stages > self.early_stages)

    def _take_care(self, trial: Trial, result: RunResult) -> int:
        """The prediction has no rotor angles and no voltages. A run that the conventional programme survives, and
        that these settings break or leave too low, asks for more shedding, or for sooner. Returns how many of
        that programme's stages it may need."""
        response, safe = result.response, trial.conventional.response
        if response is None or safe is None or not len(response.times_s):
            return 0
        self.places.concentrate, end_s = False, float(response.times_s[-1])
        by_s = min(trial.due[0], end_s - _LEAD_S)
        if by_s >= self._soonest_s(safe) and not self.early_stages:
            shed_mw = sum(trip.gross_mw - trip.der_mw for trip in response.shed(by_s))
            more_mw = max(shed_mw, trial.due[1]) + _MORE_SHARE * response.demand_mw
            trial.due = by_s, min(more_mw, trial.conventional.net_shed_mw)
            return 0
        # Near the loss, frequency dips long before the mean does. The stages that trip on that dip hold the machines
        # in step, so the ladder must keep them.
        return len({trip.stage for trip in safe.trips if trip.time_s <= end_s})

    def _soonest_s(self, conventional: Response) -> float:
        """When the mean frequency, which is all that is predicted, could first open a breaker."""
        options, top_hz = self.limits.options, self.conventional.column("threshold_hz").max(initial=0.0)
        under_s = conventional.times_s[conventional.judged_hz[:, 0] < top_hz]
        return float(under_s.min(initial=np.inf)) + options.pickup_s + options.breaker_s

    def voltage_prices(self, results: Sequence[RunResult]) -> Iterator[Array]:
        """For the worst run that breaks a V/Hz limit, and for the worst under the voltage limit: how much shedding
        at each load makes it worse. The prediction has no voltages, so the places must see to them."""
        pairs = [(t, r, r.metrics) for t, r in zip(self.trials, results, strict=True) if r.metrics]
        loads = np.unique(self.places.load)
        if high := [(c, t) for t, r, _ in pairs for c in r.verdict.criteria if c.unit == "s" and c.margin < 0]:
            worst, trial = min(high, key=lambda pair: pair[0].margin)
            yield by_place(trial.event, loads, self.limits, self.simulate, partial(_final_flux_pu, worst.bus))
        if low := [(metrics.voltage_min_pu, t) for t, r, metrics in pairs if self.too_low(r)]:
            trial = min(low, key=lambda pair: pair[0])[1]
            yield -by_place(trial.event, loads, self.limits, self.simulate, _final_voltage_pu)

    def rows(self, taken: Array) -> Predicted:
        """`taken` is stage by block: each block's share in a stage of the whole demand."""
        trials = [trial for trial in self.trials if trial.sensitivity]
        largest = max((trial.event.imbalance for trial in trials), default=0.0) * _BEYOND_LARGEST
        total = sum(trial.weight for trial in trials) or 1.0
        rng, rows = np.random.default_rng(0), []
        for trial in sorted(trials, key=lambda trial: -trial.event.imbalance):
            row = self._row(trial, taken)
            passes = trial.conventional.passed
            penalty = _REQUIRED * (3 if passes else 1) if trial.required else _GUARD
            rows.append(row | {"weight": trial.weight / total, "penalty": penalty})
            if passes and trial.event.imbalance > 0 and trial.variant.offset_hz <= 0:
                factors = np.minimum(1 + _RESIZE * rng.random(2) * (-1, 1), largest / trial.event.imbalance)
                # The conventional programme may not keep the floor at that size, so only the standard counts.
                resized = row | {"floor_hz": -np.inf, "due_mw": 0.0, "weight": 0.0, "penalty": _RESIZED}
                rows += [resized | {"free_hz": factor * row["free_hz"]} for factor in factors]
        return self._table(rows, self.places.study.simulation.horizon_s)

    def match_nadirs(self, taken: Array, ladder: Array, results: Sequence[RunResult]) -> None:
        """Each trip's spike in the meters holds up the next relays, so a steep fall goes deeper than is predicted
        even for the ladder that was simulated. That difference counts as spread."""
        limits = self.limits
        for trial, result in zip(self.trials, results, strict=True):
            if trial.sensitivity and result.metrics and result.metrics.nadir_hz < limits.floor_hz + _NEAR_HZ:
                assert result.response is not None
                nadir_s = result.response.times_s[result.response.judged_hz[:, 0].argmin()]
                table = self._table([self._row(trial, taken) | {"weight": 1.0, "penalty": 0.0}], nadir_s + 1)
                fall_hz = predict(table, np.zeros(1, int), ladder, limits.options.breaker_s, np.inf)[1]
                apart_hz = limits.standard.nominal_hz - fall_hz - result.metrics.nadir_hz
                trial.spread_hz = max(apart_hz, trial.spread_hz[0]), trial.spread_hz[1]

    def _table(self, rows: Sequence[dict[str, Array | float]], horizon_s: float) -> Predicted:
        horizon = int(np.abs(self.times_s - horizon_s).argmin())
        return Predicted(self.times_s, horizon, **{key: np.array([row[key] for row in rows], float) for key in rows[0]})

    def _row(self, trial: Trial, taken: Array) -> dict[str, Array | float]:
        standard, places, event, times_s = self.limits.standard, self.places, trial.event, self.times_s
        nominal_hz, margin_hz, inside = standard.nominal_hz, self.limits.options.margin_hz, event.has_load[places.load]
        last = times_s >= standard.duration_s - STEADY_WINDOW_S
        low_hz = np.where(
            last, standard.band_hz[0] + trial.spread_hz[1], standard.lower_hz(times_s) + trial.spread_hz[0]
        )
        high_hz = np.where(last, standard.band_hz[1], standard.upper_hz(times_s)) - trial.spread_hz[1]
        gross_mw = inside * places.shares[:, 0] * event.grid.gross_mw[places.load]
        net_mw = gross_mw - inside * places.shares[:, 1] * event.grid.der_mw[places.load] * (
            1 + trial.variant.der_error
        )
        taken = taken * trial.working * ((net_mw > 0) | ~places.back_feeds)
        assert trial.sensitivity is not None
        return {
            "free_hz": trial.free_hz - nominal_hz,
            "step_hz_per_mw": trial.sensitivity.step_hz_per_mw,
            "low_hz": low_hz + margin_hz - nominal_hz,
            "high_hz": high_hz - margin_hz - nominal_hz,
            "floor_hz": self.floor_hz(trial) + trial.spread_hz[0] + margin_hz - nominal_hz,
            "net_mw": taken @ net_mw,
            "cost": taken @ (places.cost * gross_mw) / event.demand_mw,
            "offset_hz": trial.variant.offset_hz - nominal_hz,
            "rocof_hz_per_s": trial.variant.rocof_hz_per_s - _SWING_HZ_PER_S * np.sign(trial.variant.offset_hz),
            "due_s": trial.due[0],
            "due_mw": trial.due[1],
        }


def _key(event: Event, variant: Variant) -> object:
    return id(event.grid), event.name, variant


def _final_flux_pu(bus: str, response: Response) -> float:
    assert response.volts_per_hz_pu is not None
    return float(response.volts_per_hz_pu[-1, response.flux_buses.index(bus)])


def _final_voltage_pu(response: Response) -> float:
    assert response.voltage_pu is not None
    return float(response.voltage_pu[-1].min())

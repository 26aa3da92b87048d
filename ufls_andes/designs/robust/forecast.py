"""What a ladder would do in a few thousand runs: those that were simulated, and copies of them with other data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.anchors import METER_LAG_S, Anchor, LoadResponse, swings_of
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.ladder import Ladder
from ufls_andes.designs.robust.swing import NEVER_S, Swings, find_margins, predict
from ufls_andes.model.grid import Array
from ufls_andes.model.response import METER_SPIKE_S, STEADY_WINDOW_S
from ufls_andes.model.scheme import Scheme

UNDER, OVER, BAND_LOW, BAND_HIGH, FLOOR = range(5)
"""The limits on frequency, as rows of the arrays of margins."""
_SIGNS = np.array([1, -1, 1, -1, 1], dtype=np.float32)

# A copy's loss is hardly larger than any that is studied.
_BEYOND_LARGEST = 1.04
# A copy's data reach this far beyond their stated range, and this share further still for conditions that the study
# does not list.
_STRETCH = 1.15
_OTHER_CONDITIONS = 0.05
# Swings between machines make the fall at a bus steeper or flatter than the mean's by about this much.
_LOCAL_HZ_PER_S = 0.1
# A prediction that is further off than this had other stages trip than its run, and says nothing of its error.
_MOST_ERROR_HZ = 0.25
# What is tried to match a simulation's first seconds. The first of each stands unless another is clearly better.
_DELAYS_TRIED_S = (0.0, 0.03, 0.06, 0.1, 0.15)
_LOCAL_SHARES_TRIED = (0.0, 0.5, 1.0)
_FAST_STAGES_DONE_S = 10.0
_CLEARLY_BETTER_HZ = 0.001
# The baseline counts as passing a copy that it is predicted to miss by less than this.
_DOUBT_HZ = 0.01


@dataclass(frozen=True, eq=False)
class Prediction:
    hz: Array
    """Time by row."""
    opens_s: Array
    """Stage by row; `NEVER_S` where it stays closed."""
    margins_hz: Array
    """Limit by row."""

    @property
    def tripped(self) -> Array:
        return self.opens_s < NEVER_S


@dataclass(frozen=True, eq=False)
class Rows:
    """Runs to predict."""

    swings: Swings
    anchor: Array
    """The number of the anchor that each comes from."""
    needed_hz: Array
    """Limit by row: the margin that the mean frequency must keep."""
    penalty: Array
    """What it costs to miss that."""
    is_exact: Array
    """False for a copy with other data."""

    def __len__(self) -> int:
        return len(self.anchor)

    def take(self, rows: Array) -> "Rows":
        return Rows(
            self.swings.take(rows), self.anchor[rows], self.needed_hz[:, rows], self.penalty[rows], self.is_exact[rows]
        )

    def __add__(self, other: "Rows") -> "Rows":
        swings = Swings(*(np.concatenate(pair, axis=-1) for pair in zip(self.swings, other.swings, strict=True)))
        return Rows(
            swings,
            np.concatenate([self.anchor, other.anchor]),
            np.concatenate([self.needed_hz, other.needed_hz], axis=1),
            np.concatenate([self.penalty, other.penalty]),
            np.concatenate([self.is_exact, other.is_exact]),
        )

    def shortfall_hz(self, prediction: Prediction) -> Array:
        """By how much each row misses its tightest limit; negative where it has room."""
        return (self.needed_hz - prediction.margins_hz).max(axis=0)


class Forecast:
    def __init__(
        self, anchors: Sequence[Anchor], blocks: Blocks, times_s: Array, loads: LoadResponse, floor_hz: float
    ) -> None:
        self.anchors = anchors
        self.limits = blocks.limits
        self.times_s = times_s
        self._relief_by_load = loads.relief * blocks.relief
        self._swings = swings_of(anchors, times_s, loads)
        self._limits_hz = _limits_hz(self.limits, times_s, floor_hz)
        self._gross = np.array([anchor.gross for anchor in anchors])
        self._der = np.array([anchor.der for anchor in anchors])

        gross = self._gross[:, blocks.load] * blocks.demand_share
        net = gross - self._der[:, blocks.load] * blocks.der_share
        sheds = (net > 0) | ~blocks.back_feeds
        working = np.array([_working_share(anchor) for anchor in anchors])[:, None]
        self.relief = (self._relief_by_load[blocks.load] * working * net * sheds).T
        """Block by anchor: what shedding the whole block gives."""
        self.cost = (blocks.cost * gross * sheds).T
        self._match_the_simulations()

    def predict(self, swings: Swings, ladder: Ladder, relief: Array) -> Prediction:
        """`relief` is stage by row, for each unit of the stage's share."""
        stages = np.array(ladder.stages, dtype=np.float32)
        used = np.flatnonzero(stages[:, 2])
        threshold_hz, delay_s, share, rocof_hz_per_s = stages[used].T
        breaker_s = np.full(len(used), self.limits.options.breaker_s)
        prediction = self._predict(
            swings, threshold_hz, delay_s, breaker_s, rocof_hz_per_s, relief[used] * share[:, None]
        )
        opens_s = np.full(relief.shape, NEVER_S)
        opens_s[used] = prediction.opens_s
        return replace(prediction, opens_s=opens_s)

    def predict_scheme(self, swings: Swings, anchor: Array, scheme: Scheme) -> tuple[Prediction, Array]:
        """Any scheme, with each setting as a stage. Also the share of each load's demand that each stage takes."""
        names = ("threshold_hz", "pickup_s", "breaker_s", "rocof_min_hz_per_s")
        settings, stage = np.unique(
            np.column_stack([scheme.column(name) for name in names]), axis=0, return_inverse=True
        )
        gross, der = np.zeros((2, len(settings), self._gross.shape[1]))
        place = stage.ravel(), scheme.load_numbers(self.limits.grid)
        np.add.at(gross, place, scheme.column("fraction"))
        np.add.at(der, place, scheme.column("der_share"))
        relief = (self._relief_by_load * gross) @ self._gross.T - (self._relief_by_load * der) @ self._der.T
        threshold_hz, pickup_s, breaker_s, rocof = settings.T
        return self._predict(swings, threshold_hz, pickup_s, breaker_s, rocof, relief[:, anchor]), gross

    def _predict(
        self, swings: Swings, threshold_hz: Array, pickup_s: Array, breaker_s: Array, rocof: Array, relief: Array
    ) -> Prediction:
        level_hz = threshold_hz - self.limits.standard.nominal_hz
        settings = np.column_stack([level_hz, pickup_s, breaker_s + METER_LAG_S, rocof]).astype(np.float32)
        relief = np.ascontiguousarray(relief, dtype=np.float32)
        hz = np.empty((len(self.times_s), len(swings.inertia)), dtype=np.float32)
        opens_s = np.empty_like(relief)
        predict(swings, self.times_s, settings, relief, hz, opens_s)
        return Prediction(hz, opens_s, self._margins_hz(hz))

    def _margins_hz(self, hz: Array) -> Array:
        margins_hz = np.empty((len(_SIGNS), hz.shape[1]), dtype=np.float32)
        find_margins(hz, self._limits_hz, _SIGNS, margins_hz)
        return margins_hz

    def _match_the_simulations(self) -> None:
        """Real relays read their own buses, which dip under the mean, and each breaker's spike holds up the next. So
        each anchor gets the offset and the delay with which its own scheme best gives its own frequency."""
        simulated_hz = np.array([self._simulated_margins_hz(anchor) for anchor in self.anchors]).T
        mean_hz = np.array([anchor.hz for anchor in self.anchors], dtype=np.float32).T.copy()
        spread_hz = np.nan_to_num(self._margins_hz(mean_hz) - simulated_hz).clip(0, _MOST_ERROR_HZ)
        self._local_hz = spread_hz[FLOOR]
        self._error_hz = spread_hz.copy()

        by_scheme: dict[int, list[int]] = {}
        for number, anchor in enumerate(self.anchors):
            by_scheme.setdefault(id(anchor.run.scheme), []).append(number)
        early = self.times_s <= _FAST_STAGES_DONE_S
        for numbers in map(np.array, by_scheme.values()):
            scheme = self.anchors[numbers[0]].run.scheme
            as_set = self._swings.take(numbers)
            least_misfit = np.full(len(numbers), np.inf)
            for late_s, local_share in product(_DELAYS_TRIED_S, _LOCAL_SHARES_TRIED):
                offset_hz = (as_set.offset_hz + local_share * self._local_hz[numbers]).astype(np.float32)
                swings = as_set._replace(offset_hz=offset_hz, late_s=np.full_like(offset_hz, late_s))
                prediction, _ = self.predict_scheme(swings, numbers, scheme)
                misfit = np.abs(prediction.hz[early] - mean_hz[early][:, numbers]).mean(axis=0)
                better = misfit < least_misfit - _CLEARLY_BETTER_HZ
                least_misfit[better] = misfit[better]
                self._swings.offset_hz[numbers[better]] = offset_hz[better]
                self._swings.late_s[numbers[better]] = late_s

            # What is left of the error at the curves counts as spread, unless other stages have tripped.
            prediction, _ = self.predict_scheme(self._swings.take(numbers), numbers, scheme)
            left_hz = np.nan_to_num(prediction.margins_hz - simulated_hz[:, numbers])
            left_hz[[BAND_LOW, BAND_HIGH]] = 0
            self._error_hz[:, numbers] = np.maximum(spread_hz[:, numbers], left_hz * (left_hz < _MOST_ERROR_HZ))

    def _simulated_margins_hz(self, anchor: Anchor) -> list[float]:
        margins_hz = [np.nan] * len(_SIGNS)
        result = anchor.run.result
        for criterion in result.verdict.criteria:
            if criterion.unit == "Hz":
                margins_hz[limit_of(criterion.kind, criterion.side)] = criterion.margin
        if result.metrics:
            margins_hz[FLOOR] = result.metrics.nadir_hz - self.limits.standard.nominal_hz - self._limits_hz[FLOOR, -1]
        return margins_hz

    def exact(self, anchor: Array, margins_hz: Array, penalty: Array | float) -> Rows:
        """These anchors as they were simulated."""
        needed_hz = (margins_hz[:, None] + self._error_hz[:, anchor]).astype(np.float32)
        return Rows(
            self._swings.take(anchor),
            anchor,
            needed_hz,
            np.broadcast_to(penalty, len(anchor)),
            np.ones(len(anchor), bool),
        )

    def copies(
        self, anchor: Array, margins_hz: Array, penalty: float, resized: float, rng: np.random.Generator
    ) -> Rows:
        """These anchors with losses of other sizes, and with their data and relay errors drawn anew."""
        rows = self.exact(anchor, margins_hz, penalty)
        data, relays = self.limits.study.uncertainty, self.limits.study.envelope_options
        contingencies = [each.contingency for each in self.anchors]

        def around(middle: float, reach: float) -> Array:
            return middle + reach * rng.uniform(-1, 1, len(anchor))

        largest: dict[str, float] = {}
        for each in contingencies:
            largest[each.island] = max(largest.get(each.island, 0.0), each.balance.imbalance)
        room = np.array([_BEYOND_LARGEST * largest[c.island] / max(c.balance.imbalance, 1e-6) for c in contingencies])
        size = np.minimum(around(1, resized), np.maximum(room, 1)[anchor])
        governors = around(1, _STRETCH * data.governors + _OTHER_CONDITIONS).clip(0.05)
        inertia = around(1, _STRETCH * data.inertia + _OTHER_CONDITIONS).clip(0.05)

        swings = rows.swings._replace(
            deficit=rows.swings.deficit * size,
            gain=rows.swings.gain * governors / np.array([c.variant.governor_scale for c in contingencies])[anchor],
            inertia=rows.swings.inertia * inertia / np.array([c.variant.inertia_scale for c in contingencies])[anchor],
            # Some relays see the lowest bus.
            offset_hz=around(0, relays.tolerance_hz) + self._local_hz[anchor] * rng.random(len(anchor)),
            rocof_offset_hz_per_s=around(0, self.limits.options.rocof_tolerance_hz_per_s + _LOCAL_HZ_PER_S),
        )
        return replace(rows, swings=Swings(*(column.astype(np.float32) for column in swings)), is_exact=~rows.is_exact)

    def no_worse_than(self, baseline: Scheme, rows: Rows) -> Rows:
        """Only the rows that the baseline passes must pass. Where that has less margin than is wanted, so much is
        enough."""
        prediction, _ = self.predict_scheme(rows.swings, rows.anchor, baseline)
        room_hz = prediction.margins_hz - self._error_hz[:, rows.anchor]
        passes = room_hz[:FLOOR].min(axis=0) > -_DOUBT_HZ
        return replace(rows, needed_hz=np.minimum(rows.needed_hz, prediction.margins_hz), penalty=rows.penalty * passes)


def limit_of(kind: str, side: str) -> int:
    """The row of a criterion on frequency."""
    rows: Mapping[str, int] = {"under-frequency": UNDER, "over-frequency": OVER}
    return rows.get(kind, BAND_LOW if side == "low" else BAND_HIGH)


def _limits_hz(limits: Limits, times_s: Array, floor_hz: float) -> Array:
    """Limit by time, from nominal."""
    standard = limits.standard
    judged = (times_s >= METER_SPIKE_S) & (times_s <= standard.duration_s)
    steady = times_s >= standard.duration_s - STEADY_WINDOW_S - np.diff(times_s, append=times_s[-1]).clip(max=1)
    # A curve may jump just after a sample, so each sample answers for the step that follows it too.
    next_s = np.minimum(np.append(times_s[1:], times_s[-1]), standard.duration_s)
    lower_hz = np.maximum(standard.lower_hz(times_s), standard.lower_hz((times_s + next_s) / 2))
    upper_hz = np.minimum(standard.upper_hz(times_s), standard.upper_hz((times_s + next_s) / 2))

    limits_hz = np.empty((len(_SIGNS), len(times_s)))
    limits_hz[UNDER] = np.where(judged, lower_hz, np.inf)
    limits_hz[OVER] = np.where(judged, upper_hz, np.inf)
    limits_hz[BAND_LOW] = np.where(steady, standard.band_hz[0], np.inf)
    limits_hz[BAND_HIGH] = np.where(steady, standard.band_hz[1], np.inf)
    limits_hz[FLOOR] = floor_hz
    return (limits_hz - standard.nominal_hz).astype(np.float32)


def _working_share(anchor: Anchor) -> float:
    """Of the armed MW, in relays that do not fail."""
    variant = anchor.contingency.variant
    if not (variant.failing_share and anchor.run.scheme.relays):
        return 1.0
    armed_mw = anchor.run.scheme.gross_mw(anchor.contingency.condition.grid)
    return float(armed_mw[variant.working(armed_mw)].sum() / max(armed_mw.sum(), 1e-12))

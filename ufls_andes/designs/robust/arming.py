"""What one scheme for all scenarios may arm, and the settings that a choice of it amounts to."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InfeasibleError
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme
from ufls_andes.model.study import Feeder

# An anti-stall stage must leave the frequency this long to answer before the metrics are taken.
_ANSWER_S = 8.0
# An anti-stall threshold further under the band than this corrects nothing.
_UNDER_BAND_HZ = 0.3
_CLEAR_OF_NADIR_HZ = 0.05
# The slow back-stop: its share of a full stage, and how long it waits after the last anti-stall stage.
_SLOW_SHARE, _SLOW_AFTER_S = 1 / 3, 12.0
# PSS/E's LDS3BL holds five stages, so no load gets more, unless the study has more fast stages than that.
_RELAY_STAGES = 5
_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Design:
    """The fast stages, then the anti-stall stages."""

    thresholds_hz: Array
    taken: Array
    """Unit by stage: the share of the unit that the stage disconnects."""


class Arming:
    """A unit is a feeder, which is armed whole; or without a table of feeders a load, which is armed in part.
    Units that feed back, are critical or may not be shed are left out."""

    def __init__(
        self, grid: Grid, limits: Limits, feeders: Sequence[Feeder], horizon_s: float, islands: Iterable[Array] = ()
    ) -> None:
        """Each of `islands` marks the loads of one that is judged."""
        self.grid, self.limits, self.whole = grid, limits, bool(feeders)
        options, self.demand_mw = limits.options, float(grid.gross_mw.sum())
        self.most = 1.0 if self.whole else options.load_max_share
        usual_mw = min(0.001 * self.demand_mw, 0.1 * float(np.median(grid.gross_mw)))
        self.block_min_mw = 0.0 if self.whole else usual_mw if options.block_min_mw is None else options.block_min_mw
        self.stage_mw = options.stage_share * self.demand_mw
        self.units = [
            unit
            for unit in feeders or [Feeder(load.idx, "", load.gross_mw, load.der_mw) for load in grid.loads]
            if limits.allowed[grid.load_index[unit.load]] and not unit.critical and unit.der_mw < unit.gross_mw
            if (unit.gross_mw <= self.stage_mw if self.whole else self.most * unit.gross_mw >= self.block_min_mw)
        ]
        if not self.units:
            raise InfeasibleError(
                "there is nothing to arm: every load or feeder is excluded, critical, feeding back, under "
                "design.block_min_mw or over design.stage_share"
            )
        self.load = np.array([grid.load_index[unit.load] for unit in self.units])
        self.gross_mw, self.der_mw, cost = np.array([(u.gross_mw, u.der_mw, u.cost) for u in self.units]).T
        self.cost = cost * limits.cost[self.load]
        zones = [grid.buses[grid.bus_index[load.bus]].zone for load in grid.loads]
        self.load_zone = np.unique(zones, return_inverse=True)[1]
        self.zone = self.load_zone[self.load]
        parts = np.unique([loads for loads in islands if not loads.all()], axis=0)
        self.islands = [(loads[self.load], float(grid.gross_mw @ loads) / self.demand_mw) for loads in parts]
        """The units of each island, and its share of the demand. The limit on a stage holds within it too."""
        self.peers_mw = np.full(len(self.units), self.gross_mw.sum())
        """For each unit, the demand of all the units that it shares a stage with."""
        for inside, _ in self.islands:
            self.peers_mw[inside] = np.minimum(self.peers_mw[inside], self.gross_mw @ inside)
        self.capacity_mw = self.most * float(self.gross_mw.sum())
        self.armed_mw = min(limits.armed_share * self.demand_mw, self.capacity_mw)
        # Where rules bound the thresholds from below, there is no room for back-stops under the designed stages.
        self.back_stops = options.limits is None and options.threshold_min_hz is None
        self._stages(horizon_s)

    def _stages(self, horizon_s: float) -> None:
        limits, options = self.limits, self.limits.options
        given = "anti_stall_s" in options.model_fields_set
        delays_s = sorted(s for s in options.anti_stall_s if given or s <= horizon_s - _ANSWER_S)
        self.fast, self.stages = limits.stages, limits.stages + len(delays_s)
        self.stages_per_load = _RELAY_STAGES if self.fast <= _RELAY_STAGES else 99
        last_s = max(delays_s, default=np.inf) + _SLOW_AFTER_S
        self.slow_back_stop_s = [last_s] if last_s <= limits.standard.duration_s - _ANSWER_S else []
        """The delay of the last back-stop, if there is time for one, which catches a stall just under the band."""
        self.catch_hz = options.threshold_step_hz + options.tolerance_hz
        """How far above the band's lower edge it is set. A forecast band holds every loss between its ends, so one
        of them would stall between the edge and a threshold under it. Without a band, that costs too much load."""
        if not (options.beta_band and self.grid.der_mw.any()):
            self.catch_hz = -options.threshold_step_hz
        self.pickup_s = np.array([options.pickup_s] * self.fast + delays_s)
        top_hz = (options.thresholds_hz and options.threshold_max_hz) or limits.high_hz[0]
        lowest_hz = top_hz if options.thresholds_hz else min(top_hz, limits.standard.band_hz[0] - _UNDER_BAND_HZ)
        self.high_hz = np.append(limits.high_hz, [top_hz] * len(delays_s))
        self.low_hz = np.append(limits.low_hz, [lowest_hz] * len(delays_s))
        shares = [(options.stage_min_share * (s < self.fast), options.stage_share) for s in range(self.stages)]
        shares[: len(options.stage_shares)] = options.stage_shares[: self.stages]
        self.least_mw, self.most_mw = np.array(shares).T * self.demand_mw
        self.step_hz = 0.0 if options.thresholds_hz else options.threshold_step_hz
        self.spacing_hz = limits.spacing_hz
        if self.step_hz:
            self.spacing_hz = float(self.snap(limits.spacing_hz[0], up=True)), float(self.snap(limits.spacing_hz[1]))
            self.high_hz, self.low_hz = self.snap(self.high_hz), self.snap(self.low_hz, up=True)
            down_hz = self.spacing_hz[0] * np.arange(self.fast)
            self.high_hz[: self.fast] = self.snap(self.high_hz[0] - down_hz)
            self.low_hz[: self.fast] = self.snap(
                np.maximum(self.low_hz[: self.fast], self.low_hz[self.fast - 1] + down_hz[::-1])
            )
            self.low_hz[self.fast :] = np.minimum(self.low_hz, self.high_hz)[self.fast :]
            if (self.low_hz > self.high_hz).any() or self.spacing_hz[0] > self.spacing_hz[1]:
                raise InfeasibleError(
                    f"{self.fast} thresholds on a step of {self.step_hz:g} Hz do not fit the spacing and the threshold "
                    "limits; change design.threshold_step_hz or design.stages"
                )

    def snap(self, hz: Array | float, up: bool = False) -> Array:
        """To the threshold step: down, or up."""
        step_hz, sign = self.limits.options.threshold_step_hz, -1 if up else 1
        return np.round(sign * np.floor(sign * np.asarray(hz) / step_hz + 1e-6) * step_hz, _DIGITS)

    def by_load(self, taken: Array, unit_values: Array) -> Array:
        """Load by stage: the sum of a quantity over the parts that are armed."""
        table = np.zeros((len(self.grid.loads), taken.shape[1]))
        np.add.at(table, self.load, taken * unit_values[:, None])
        return table

    def by_zone(self, taken: Array, unit_values: Array) -> Array:
        """Zone by stage, likewise."""
        table = np.zeros((self.load_zone.max() + 1, taken.shape[1]))
        np.add.at(table, self.zone, taken * unit_values[:, None])
        return table

    def with_back_stops(self, design: Design) -> Array:
        """Unit by stage, with further stages that bring the armed load up to the total. They are for losses
        that nobody foresaw, so they are spread over all that is left."""
        short_mw = self.armed_mw - float(self.gross_mw @ design.taken.sum(axis=1))
        if not self.back_stops or short_mw < 1e-6 * self.demand_mw:
            return design.taken
        room_mw = np.maximum(self.most - design.taken.sum(axis=1), 0) * self.gross_mw
        slots = self.stages_per_load - (self.by_load(design.taken, self.gross_mw) > 0).sum(axis=1)
        slow_mw = [min(short_mw, _SLOW_SHARE * self.stage_mw)] * len(self.slow_back_stop_s)
        count, stages = len(slow_mw) + int(np.ceil((short_mw - sum(slow_mw)) / self.stage_mw - 1e-9)), []
        # Whole blocks may leave a stage short, and one more stage makes that up.
        for number, left in enumerate((*range(count, 0, -1), 1)):
            if short_mw > 1e-6 * self.demand_mw:
                wanted_mw = slow_mw[0] if number < len(slow_mw) else short_mw / left
                mw = self.fill(room_mw * self._turn(slots, room_mw, left, wanted_mw), wanted_mw)
                stages.append(mw / self.gross_mw)
                room_mw, short_mw = room_mw - mw, short_mw - mw.sum()
                slots = slots - (np.bincount(self.load, mw, len(slots)) > 0)
        return np.column_stack([design.taken, *stages[len(slow_mw) :], *stages[: len(slow_mw)]])

    def _turn(self, slots: Array, room_mw: Array, left: int, wanted_mw: float) -> Array:
        """Which units serve the next of `left` stages. Loads that cannot serve all of them take turns. The armed
        total comes first, so a load with no slot left serves too if the others have too little room."""
        load_mw = np.bincount(self.load, room_mw, len(slots))
        slots = np.clip(slots, 0, left) * (load_mw >= max(self.block_min_mw, 1e-6))
        order = np.lexsort((-load_mw, -slots))
        total_mw, fair_mw = np.cumsum(load_mw[order]), (slots * load_mw).sum() / left
        return np.isin(self.load, order[(total_mw <= fair_mw + 1e-6) | (total_mw - load_mw[order] < wanted_mw)])

    def within_relays(self, wanted: Array) -> Array:
        """Unit by stage: of the wanted shares, those that fit the stages of each load's relay. A load keeps the
        stages that lean on it most, and where they lean alike, loads take turns."""
        table = self.by_load(wanted, self.gross_mw)
        table /= np.maximum(table.sum(axis=0), 1e-12)
        turn = (np.arange(len(table))[:, None] + np.arange(self.stages)) % self.stages / (10 * self.stages)
        need = (np.ceil(3 * table / np.maximum(table.max(axis=1, keepdims=True), 1e-12)) + turn) * (table > 0)
        return (np.argsort(np.argsort(-need, axis=1, kind="stable"), axis=1) < self.stages_per_load)[self.load]

    def fill(self, room_mw: Array, wanted_mw: float) -> Array:
        """For each unit, its MW in a stage of the wanted size that is spread widely over the room."""
        wanted_mw = min(max(wanted_mw * (1 + 1e-5), self.block_min_mw), self.stage_mw)
        if self.whole:
            # Taking each zone's best feeder, then each zone's second best, spreads the stage.
            merit = np.argsort(self.cost / (1 - self.der_mw / self.gross_mw), kind="stable")
            rank = np.zeros(len(merit), dtype=int)
            for zone in np.unique(self.zone):
                members = merit[self.zone[merit] == zone]
                rank[members] = np.arange(len(members))
            mw, total_mw = np.zeros(len(room_mw)), 0.0
            for unit in np.argsort(rank, kind="stable"):
                if total_mw < wanted_mw and room_mw[unit] > 1e-6 and total_mw + room_mw[unit] <= self.stage_mw:
                    mw[unit], total_mw = room_mw[unit], total_mw + room_mw[unit]
            return mw
        order = np.argsort(-room_mw, kind="stable")
        totals_mw = np.maximum(np.cumsum(room_mw[order]), 1e-12)
        share = np.minimum(wanted_mw / totals_mw, 1)
        count = int((room_mw[order] * share >= max(self.block_min_mw, 1e-6)).sum())
        mw = np.zeros(len(room_mw))
        mw[order[:count]] = room_mw[order[:count]] * share[count - 1]
        return mw

    def ladder_of(self, scheme: Scheme) -> tuple[Array, Array]:
        """A scheme's thresholds and MW, highest first, in these stages."""
        hz, mw = self.low_hz.copy(), np.zeros(self.stages)
        thresholds_hz, slow = scheme.column("threshold_hz"), scheme.column("pickup_s") >= ANTI_STALL_S
        for kind, slots in ((~slow, range(self.fast)), (slow, range(self.fast, self.stages))):
            for s, level_hz in zip(slots, np.unique(thresholds_hz[kind])[::-1], strict=False):
                hz[s], mw[s] = level_hz, scheme.gross_mw(self.grid) @ (kind & (thresholds_hz == level_hz))
        return hz, mw

    def evenly(self, thresholds_hz: Array, mw: Array) -> Scheme:
        """A ladder, cut to the limits and spread evenly over all that may be armed."""
        hz = np.clip(self.snap(thresholds_hz) if self.step_hz else thresholds_hz, self.low_hz, self.high_hz)
        for s in range(1, self.fast):
            hz[s] = np.clip(hz[s], hz[s - 1] - self.spacing_hz[1], hz[s - 1] - self.spacing_hz[0])
        # An island's share of an even spread must keep the limit too.
        most = min([1, *(share * self.gross_mw.sum() / max(self.gross_mw @ own, 1e-9) for own, share in self.islands)])
        taken = np.zeros((len(self.units), self.stages))
        for s, wanted_mw in enumerate(np.clip(mw, self.least_mw, most * self.most_mw * (1 - 2e-5))):
            if wanted_mw:
                room_mw = np.maximum(self.most - taken.sum(axis=1), 0) * self.gross_mw
                taken[:, s] = self.fill(room_mw, wanted_mw) / self.gross_mw
        return self.scheme(Design(hz, taken), self.limits.floor_hz)

    def scheme(self, design: Design, nadir_hz: float) -> Scheme:
        """The settings as they are written. Back-stops lie under `nadir_hz`, so that no scenario trips them."""
        options, grid, taken = self.limits.options, self.grid, self.with_back_stops(design)
        used = taken.sum(axis=0) > 0
        spacing_hz = float(self.snap(options.spacing_hz, up=True))
        lowest_hz = design.thresholds_hz[: self.fast][used[: self.fast]].min(initial=self.high_hz[0] + spacing_hz)
        first_hz = min(lowest_hz - spacing_hz, nadir_hz - options.tolerance_hz - _CLEAR_OF_NADIR_HZ)
        back_hz = self.snap(
            max(first_hz, min(lowest_hz, self.limits.floor_hz) - spacing_hz)
            - spacing_hz * np.arange(len(used) - self.stages)
        )
        thresholds_hz = np.append(design.thresholds_hz, back_hz).round(_DIGITS)
        pickups_s = np.append(self.pickup_s, [options.pickup_s] * len(back_hz))
        if len(back_hz) and self.slow_back_stop_s:
            level_hz = self.snap(self.limits.standard.band_hz[0] + self.catch_hz, up=self.catch_hz > 0)
            thresholds_hz[-1], pickups_s[-1] = min(level_hz, self.high_hz[-1]), self.slow_back_stop_s[0]
        kinds = [""] * self.fast + ["A"] * (self.stages - self.fast) + ["B"] * len(back_hz)
        fraction = self.by_load(taken, self.gross_mw) / grid.gross_mw[:, None]
        der_fraction = self.by_load(taken, self.der_mw) / np.maximum(grid.der_mw, 1e-12)[:, None]
        relays = []
        for s in np.flatnonzero(used):
            name = f"{kinds[s]}{sum(used[k] and kinds[k] == kinds[s] for k in range(s + 1))}"
            for load in np.flatnonzero(fraction[:, s]):
                members = np.flatnonzero((self.load == load) & (taken[:, s] > 0))
                relay = Relay(
                    grid.loads[load].idx,
                    float(thresholds_hz[s]),
                    min(round(float(fraction[load, s]), 9), 1.0),
                    float(pickups_s[s]),
                    options.breaker_s,
                    name,
                    min(round(float(der_fraction[load, s]), 9), 1.0) if self.whole and grid.der_mw[load] else None,
                    options.block_pu,
                    tuple(self.units[unit].name for unit in members) if self.whole else (),
                )
                relays.append(relay)
        return Scheme("robust", tuple(relays))

    def broken_by(self, scheme: Scheme) -> Iterator[str]:
        """The limits on a robust scheme's settings that `scheme` does not keep."""
        grid, options = self.grid, self.limits.options
        yield from self.limits.broken_by(scheme, grid, self.demand_mw)
        mw, thresholds_hz = scheme.gross_mw(grid), scheme.column("threshold_hz")
        if self.whole and not all(relay.feeders for relay in scheme.relays):
            yield "it does not arm whole feeders"
        if (mw < self.block_min_mw - 1e-4).any():
            yield f"it has blocks under {self.block_min_mw:.3g} MW"
        if np.bincount(scheme.load_numbers(grid), scheme.column("fraction")).max(initial=0) > self.most + 1e-6:
            yield f"it arms more than {self.most:.0%} of a load"
        if self.step_hz and np.abs(self.snap(thresholds_hz) - thresholds_hz).max(initial=0) > 1e-6:
            yield f"it has thresholds off the step of {self.step_hz:g} Hz"
        thresholds_hz = thresholds_hz[scheme.column("pickup_s") < ANTI_STALL_S]
        if options.thresholds_hz and not set(options.thresholds_hz) >= set(
            thresholds_hz[thresholds_hz >= self.low_hz.min()]
        ):
            yield "it has other thresholds than the fixed ones"
        stages = dict.fromkeys(relay.stage for relay in scheme.relays)
        sizes_mw = [mw @ [relay.stage == stage for relay in scheme.relays] for stage in stages]
        for s in np.flatnonzero(self.least_mw):
            if not self.least_mw[s] * (1 - 1e-4) <= [*sizes_mw, *0 * self.least_mw][s] <= self.most_mw[s] * (1 + 1e-4):
                yield f"stage {s + 1} is outside its range of {self.least_mw[s]:.0f} to {self.most_mw[s]:.0f} MW"
        if mw.sum() < self.limits.armed_share * self.demand_mw - 1e-4 * self.demand_mw:
            yield f"it arms {mw.sum() / self.demand_mw:.1%} of the demand, under {self.limits.armed_share:.1%}"

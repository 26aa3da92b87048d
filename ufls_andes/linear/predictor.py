"""Frequency as a free response plus a sum of shifted step responses, and the replay of relays on it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ufls_andes.linear.headroom import Headroom
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import SAME_TIME_S, Timers
from ufls_andes.model.response import Response, Trip
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme

_LOOK_AHEAD_STEPS = 200
# How long a trip takes to show in what the governors withhold.
_GOVERNOR_LAG_S = 0.4


@dataclass(frozen=True, eq=False)
class Layout:
    """Where an event's loads, buses and zones sit in a predictor's arrays. Load buses and their zones lead."""

    nominal_hz: float
    demand_mw: float
    load_index: dict[str, int]
    gross_mw: Array
    der_mw: Array
    buses: tuple[str, ...]
    load_buses: int
    bus_zone: Array
    load_bus: Array
    """For each load of the grid; -1 outside the island."""

    @classmethod
    def of(cls, event: Event, all_buses: bool) -> "Layout":
        grid = event.grid
        others = [bus.idx for bus in grid.buses if bus.idx in event.buses] if all_buses else []
        column = {bus: i for i, bus in enumerate(dict.fromkeys([*event.load_buses, *others]))}
        zones = [grid.buses[grid.bus_index[bus]].cluster for bus in column]
        number = {zone: i for i, zone in enumerate(dict.fromkeys(zones))}
        return cls(
            nominal_hz=grid.nominal_hz,
            demand_mw=event.demand_mw,
            load_index=grid.load_index,
            gross_mw=grid.gross_mw * event.has_load,
            der_mw=grid.der_mw * event.has_load,
            buses=tuple(column),
            load_buses=len(event.load_buses),
            bus_zone=np.array([number[zone] for zone in zones]),
            load_bus=np.array([column.get(load.bus, -1) for load in grid.loads]),
        )

    @cached_property
    def load_zones(self) -> int:
        return int(self.bus_zone[: self.load_buses].max()) + 1

    @cached_property
    def load_zone(self) -> Array:
        return self.bus_zone[np.maximum(self.load_bus, 0)]

    @cached_property
    def zone_mean(self) -> Array:
        """Zone by bus: the matrix that averages over each zone's buses."""
        member = (self.bus_zone == np.arange(self.bus_zone.max() + 1)[:, None]).astype(float)
        return member / member.sum(axis=1, keepdims=True)

    def spread(self, load_mw: Array) -> Array:
        """Bus by load zone: how a zone's MW falls on its buses, in proportion to `load_mw`."""
        table = np.zeros((len(self.buses), self.load_zones))
        np.add.at(table, (self.load_bus, self.load_zone), load_mw + 1e-9 * self.gross_mw)
        return table / table.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A linear model of one scenario.

    Its inputs are the demand shed in each load zone, then the DER lost in each. Keeping step responses by
    zone, not by load, keeps their size independent of the grid's.
    """

    layout: Layout
    times_s: Array
    free_hz: Array
    """Time by bus, with nothing shed."""
    steps_hz_per_mw: Array
    """Input by time by zone."""
    flux_pu: Array | None = None
    """Final volts per hertz at the generator buses, with nothing shed."""
    flux_pu_per_mw: Array | None = None
    headroom: Headroom | None = None
    """The governors' limits, which `free_hz` and the steps leave out."""

    @property
    def step_s(self) -> float:
        return float(self.times_s[1])

    def inputs_mw(self, load: Array, gross_mw: Array, der_mw: Array) -> Array:
        zone, count = self.layout.load_zone[load], self.layout.load_zones
        return np.concatenate([np.bincount(zone, mw, count) for mw in (gross_mw, der_mw)])

    def effect_hz(self, load: Array, gross_mw: Array, der_mw: Array, opens_s: Array) -> Array:
        """Time by zone: what breakers that open at these times add to the free response."""
        total = np.zeros(self.steps_hz_per_mw.shape[1:], dtype=np.float32)
        self._add_effect(total, load, gross_mw, der_mw, opens_s)
        return total

    def _add_effect(self, total: Array, load: Array, gross_mw: Array, der_mw: Array, opens_s: Array) -> None:
        count, zones = len(self.times_s), self.layout.load_zones
        keep = (opens_s < self.times_s[-1]) & (gross_mw != 0)
        if not keep.any():
            return
        # A step between two samples is a mix of a step at each.
        whole, part = np.divmod(opens_s[keep] / self.step_s, 1)
        first = whole.astype(int) * 2 * zones + self.layout.load_zone[load[keep]]
        slots = np.concatenate([first, first + zones, first + 2 * zones, first + 3 * zones])
        mw = np.concatenate([w * v[keep] for w in (1 - part, part) for v in (gross_mw, der_mw)])
        slots, which = np.unique(slots, return_inverse=True)
        for slot, amount in zip(slots.tolist(), np.bincount(which, mw).tolist(), strict=True):
            step, source = divmod(slot, 2 * zones)
            if amount and step < count:
                total[step:] += amount * self.steps_hz_per_mw[source, : count - step]

    @cached_property
    def free_mean_hz(self) -> Array:
        return self.free_hz[:, : self.layout.load_buses].mean(axis=1, dtype=float)

    @cached_property
    def zone_share(self) -> Array:
        """Each zone's share of the load buses."""
        layout = self.layout
        return (
            np.bincount(layout.bus_zone[: layout.load_buses], minlength=layout.bus_zone.max() + 1) / layout.load_buses
        )

    def _withheld_hz(self, effect_hz: Array) -> Array:
        """As a column over time: what governors at their limits take from every bus's frequency."""
        if self.headroom is None:
            return np.zeros((len(self.times_s), 1), dtype=np.float32)
        coarse_s = self.headroom.times_s
        mean_hz = np.interp(coarse_s, self.times_s, self.free_mean_hz + effect_hz @ self.zone_share)
        return np.interp(self.times_s, coarse_s, self.headroom.effect_on(mean_hz)).astype(np.float32)[:, None]

    def fire(
        self, load: Array, gross_mw: Array, der_mw: Array, threshold_hz: Array, pickup_s: Array, breaker_s: Array
    ) -> tuple[Array, Array]:
        """Run the relays. Returns when each opens (inf for never), and as time by zone all that is added to the
        free response."""
        bus, zone = self.layout.load_bus[load], self.layout.load_zone[load]
        threshold_hz = np.where(bus >= 0, threshold_hz, 0.0)
        effect_hz = np.zeros(self.steps_hz_per_mw.shape[1:], dtype=np.float32)
        withheld_hz = self._withheld_hz(effect_hz)
        timers = Timers(pickup_s, breaker_s)
        k, last = 0, len(self.times_s) - 1
        stale, reach = last, 1
        while k < last and (waiting := np.isinf(timers.opens_s)).any():
            if k >= stale:
                withheld_hz, stale = self._withheld_hz(effect_hz), last
            ahead = slice(k, min(k + reach, stale) + 1)
            margin = self.free_hz[ahead][:, bus] + (effect_hz[ahead] + withheld_hz[ahead])[:, zone] - threshold_hz
            # Skip the steps in which no timer starts, resets or runs out.
            busy = (((margin[1:] < 0) != np.isfinite(timers.started_s)) & waiting).any(axis=1)
            busy |= self.times_s[ahead][1:] >= (timers.started_s + pickup_s).min() - SAME_TIME_S
            busy[-1] = True
            j = int(np.argmax(busy))
            timers.advance(self.times_s[k + j], margin[j], self.times_s[k + j + 1], margin[j + 1])
            k, reach = k + j + 1, min(8 * (j + 1), _LOOK_AHEAD_STEPS)
            if (new := waiting & np.isfinite(timers.opens_s) & (gross_mw != 0)).any():
                self._add_effect(effect_hz, load[new], gross_mw[new], der_mw[new], timers.opens_s[new])
                if self.headroom is not None:
                    stale = min(stale, k + int(_GOVERNOR_LAG_S / self.step_s))
        opens_s = np.where(timers.opens_s <= self.times_s[-1], timers.opens_s, np.inf)
        return opens_s, effect_hz + self._withheld_hz(effect_hz)

    def response(self, effect_hz: Array, trips: tuple[Trip, ...] = ()) -> Response:
        layout = self.layout
        hz = self.free_hz + effect_hz[:, layout.bus_zone]
        return Response(layout.nominal_hz, layout.demand_mw, self.times_s, layout.buses, layout.load_buses, hz, trips)

    def replay(self, scheme: Scheme) -> Response:
        layout = self.layout
        load = np.array([layout.load_index[relay.load] for relay in scheme.relays], dtype=int)
        gross_mw = scheme.column("fraction") * layout.gross_mw[load]
        der_mw = scheme.column("der_share") * layout.der_mw[load]
        settings = map(scheme.column, ("threshold_hz", "pickup_s", "breaker_s"))
        opens_s, effect_hz = self.fire(load, gross_mw, der_mw, *settings)
        trips = tuple(
            Trip(relay.load, relay.stage, float(opens_s[i]), float(gross_mw[i]), float(der_mw[i]))
            for i, relay in enumerate(scheme.relays)
            if np.isfinite(opens_s[i]) and gross_mw[i] > 0
        )
        return self.response(effect_hz, trips)

    @property
    def is_stable(self) -> bool:
        """False if the steps outgrow the ramp of a grid with no governor and an inertia constant of 1 s."""
        most_hz = self.layout.nominal_hz * self.times_s[-1] / 2
        return bool(np.abs(self.steps_hz_per_mw).max() * self.layout.demand_mw < most_hz)

    def without(self, trips: Sequence[Trip]) -> "Predictor":
        """Turn a predictor whose `free_hz` is a run with these trips into one with nothing shed."""
        load = np.array([self.layout.load_index[t.load] for t in trips] * 2, dtype=int)
        gross_mw = np.array([t.gross_mw for t in trips] + [-t.gross_mw for t in trips])
        der_mw = np.array([t.der_mw for t in trips] + [-t.der_mw for t in trips])
        at_s = np.array([t.time_s for t in trips] + [t.restored_s for t in trips])
        free_hz = self.free_hz - self.effect_hz(load, gross_mw, der_mw, at_s)[:, self.layout.bus_zone]
        if self.headroom is not None:
            coarse_s = self.headroom.times_s
            withheld_hz = self.headroom.effect_in(np.interp(coarse_s, self.times_s, self.free_mean_hz))
            free_hz -= np.interp(self.times_s, coarse_s, withheld_hz)[:, None]
        if self.flux_pu is None or self.flux_pu_per_mw is None:
            return replace(self, free_hz=free_hz)
        done = np.isfinite(at_s)
        flux_pu = self.flux_pu - self.flux_pu_per_mw @ self.inputs_mw(load, gross_mw * done, der_mw * done)
        return replace(self, free_hz=free_hz, flux_pu=flux_pu)

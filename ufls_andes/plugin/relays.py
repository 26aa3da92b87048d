"""The ANDES models that this package adds."""

from typing import Any

import numpy as np
from andes.core import ConstService, ExtAlgeb, ExtParam, IdxParam, Model, ModelData, NumParam
from andes.core.observable import Observable
from andes.core.service import DeviceFinder

from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array
from ufls_andes.model.relay import CURVE_POINTS, closed_at, relay_table, spent, step_relays
from ufls_andes.plugin.loads import LoadSwitch

METER = {"Tf": 0.02, "Tw": 0.05}
PROTECTED = ("u", "ue", "riding")
"""All that a trip by a scenario or by FreqTrip may change in a model. The compiled simulator copies these."""


def default_meters(system: Any, buses: list[Any]) -> list[Any]:
    """The idx of a BusFreq with our constants at each bus, added where there is none."""
    meter = system.BusFreq
    wanted = {**METER, "fn": float(system.config.freq), "u": 1}
    meter_at = {
        bus: meter.idx.v[i]
        for i, bus in enumerate(meter.bus.v)
        if all(getattr(meter, name).v[i] == value for name, value in wanted.items())
    }
    for bus in buses:
        if bus not in meter_at:
            meter_at[bus] = system.add("BusFreq", {"bus": bus, **wanted})
    return [meter_at[bus] for bus in buses]


def late_meters(system: Any, buses: list[Any]) -> list[Any]:
    """`default_meters` from within setup(), once ANDES's own devices have chosen theirs.

    A stabiliser or FLoad takes any meter that it finds at its bus, so one added sooner would change the grid.
    """
    count = system.BusFreq.n
    meters = default_meters(system, buses)
    if system.BusFreq.n > count:
        system.BusFreq.list2array()
        system.BusFreq.refresh_inputs()
        system.link_ext_param(system.BusFreq)
    return meters


class MeterFinder(DeviceFinder):
    """ANDES's own finder takes any meter at the bus, such as a stabiliser's, and assumes 60 Hz."""

    def find_or_add(self, system: Any) -> None:
        buses = [bus for bus, given in zip(self.link.v, self.u.v, strict=True) if given is None]
        ours = iter(late_meters(system, buses))
        self.v = [next(ours) if given is None else given for given in self.u.v]


class FrequencyRelay(ModelData, Model):
    """What our relays share: a meter, a timer and a breaker. The logic runs once for each accepted step."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.declare()
        self.pickup_s = NumParam(default=0.2, unit="s", info="time past the threshold before it commits")
        self.breaker_s = NumParam(default=0.1, unit="s", info="further time until the breaker opens")
        self.busf = IdxParam(model="BusFreq", info="frequency meter; by default one is added at the bus")
        Model.__init__(self, system, config)
        self.group = "Undefined"
        self.flags.tds = True
        self.config.add(trip_step_s=0.0)
        self.config.add_extra("_help", trip_step_s="round opening times up to this step; 0 is exact")
        self.locate()
        self.meter = MeterFinder(u=self.busf, link=self.bus, idx_name="bus", default_model="BusFreq")
        self.f = ExtAlgeb(model="BusFreq", src="f", indexer=self.meter, export=False)
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, export=False)
        self.latch = ConstService(v_str="0", info="1 while the breaker is open")
        self.tripped = Observable(e_str="latch", info="1 while the breaker is open")
        self.table = relay_table(0)
        self.switched_s = -np.inf
        self.earlier: list[tuple[int, float, float]] = []
        """The relay, opening and closing of each breaker that restoration closed again."""

    def declare(self) -> None:
        """Declare the relay's own parameters."""
        raise NotImplementedError

    def locate(self) -> None:
        """Declare `bus`, unless it is a parameter."""

    def settings(self) -> dict[str, Any]:
        """Its own columns of the relay table."""
        raise NotImplementedError

    def blocked(self) -> Array:
        return self.ue.v == 0

    def open(self, which: Array) -> None:
        raise NotImplementedError

    def v_numeric(self, **kwargs: Any) -> None:
        for name in ("pickup_s", "breaker_s"):
            self.require(getattr(self, name).v >= 0, f"{name} cannot be negative")
        self.restart()

    def require(self, holds: Array, rule: str) -> None:
        if not holds.all():
            raise InputError(f"{self.class_name} '{self.idx.v[int(np.argmin(holds))]}': {rule}")

    def restore_init(self) -> None:
        super().restore_init()
        self.restart()

    def restart(self) -> None:
        places = {"meter": self.f.a, "bus": self.v.a}
        self.table = relay_table(
            self.n, pickup_s=self.pickup_s.v, breaker_s=self.breaker_s.v, **places, **self.settings()
        )
        self.earlier = []
        self.switched_s = -np.inf
        self.next_stop_s = np.inf
        self._last_s = 0.0

    @property
    def opened_s(self) -> Array:
        return self.table["opened_s"]

    def b_update(self) -> None:
        if self.flags.initialized:
            self._step(float(self.system.dae.t))
        super().b_update()

    def _step(self, now_s: float) -> None:
        table = self.table
        table["blocked"] = self.blocked()
        table["meter"] = self.f.a
        table["bus"] = self.v.a
        # A script may change a setting between two parts of a run.
        table["pickup_s"] = self.pickup_s.v
        table["breaker_s"] = self.breaker_s.v
        for name, values in self.settings().items():
            table[name] = values
        nominal_hz = float(self.system.config.freq)
        trip_step_s = float(self.config.trip_step_s)
        switched, self.next_stop_s = step_relays(table, self._last_s, now_s, self.system.dae.y, nominal_hz, trip_step_s)
        self._last_s = now_s
        if switched:
            self.earlier += closed_at(table, now_s)
            self.latch.v[:] = np.isfinite(self.opened_s)
            self.switched_s = now_s
            self.open(self.opened_s == now_s)


class UFLS(FrequencyRelay):
    """One stage of under-frequency load shedding on one load.

    It disconnects a share of the load's initial P and Q, under PQ, ZIP or FLoad, and of the LoadDER behind it.
    `opened_s` holds the time at which each breaker opened.
    """

    def declare(self) -> None:
        self.pq = IdxParam(model="PQ", mandatory=True, info="the load")
        self.threshold_hz = NumParam(mandatory=True, unit="Hz", info="the timer runs below this")
        self.fraction = NumParam(mandatory=True, info="share of the initial load that is shed")
        self.der_fraction = NumParam(default=-1.0, info="share of its DER; -1 is the same as fraction")
        self.block_pu = NumParam(default=0.0, unit="p.u.", info="the timer resets under this voltage")
        self.restore_hz = NumParam(default=0.0, unit="Hz", info="reconnect above this; 0 is never")
        self.restore_s = NumParam(default=30.0, unit="s", info="time above restore_hz before reconnecting")
        self.block_export = NumParam(default=0, info="1: the timer resets while its DER exceeds its demand")
        self.rocof_min_hz_per_s = NumParam(default=0.0, unit="Hz/s", info="the timer needs this fall; 0 is none")
        self.rocof_max_hz_per_s = NumParam(default=0.0, unit="Hz/s", info="a faster fall resets it; 0 is none")
        for point in range(1, CURVE_POINTS + 1):
            setattr(self, f"curve{point}_hz", NumParam(default=0.0, unit="Hz", info="inverse time; 0 is no point"))
            setattr(self, f"curve{point}_s", NumParam(default=0.0, unit="s", info="the delay at that point"))

    def locate(self) -> None:
        self.bus = ExtParam(model="PQ", src="bus", indexer=self.pq, export=False)

    def v_numeric(self, **kwargs: Any) -> None:
        nominal_hz = self.system.config.freq
        hz = self.threshold_hz.v
        self.require((hz > 0.5 * nominal_hz) & (hz < nominal_hz), f"threshold_hz must be under {nominal_hz:g} Hz")
        self.require((self.fraction.v >= 0) & (self.fraction.v <= 1), "fraction must lie between 0 and 1")
        self.require(self.der_fraction.v <= 1, "der_fraction cannot be above 1")
        self.require((self.block_pu.v >= 0) & (self.block_pu.v < 1), "block_pu must be at least 0 and under 1")
        self.require((self.restore_hz.v == 0) | (self.restore_hz.v > hz), "restore_hz must be above threshold_hz")
        self.require(self.restore_s.v > 0, "restore_s must be above 0")
        number = {idx: i for i, idx in enumerate(dict.fromkeys(self.pq.v))}
        self._load = np.array([number[idx] for idx in self.pq.v])
        self._switch = LoadSwitch(self.system, list(number))
        super().v_numeric(**kwargs)

    def restart(self) -> None:
        super().restart()
        self._removed = np.zeros((2, self._load.max() + 1))

    def settings(self) -> dict[str, Any]:
        same = ("block_pu", "restore_hz", "restore_s", "rocof_min_hz_per_s", "rocof_max_hz_per_s")
        curve = {
            f"curve_{unit}": np.transpose([self.params[f"curve{n + 1}_{unit}"].v for n in range(CURVE_POINTS)])
            for unit in ("hz", "s")
        }
        return {"under_hz": self.threshold_hz.v, **curve, **{name: self.params[name].v for name in same}}

    @property
    def _shares(self) -> tuple[Array, Array]:
        return self.fraction.v, np.where(self.der_fraction.v < 0, self.fraction.v, self.der_fraction.v)

    def blocked(self) -> Array:
        if not self.block_export.v.any():
            return super().blocked()
        exporting = self._switch.exporting(self._load, *self._shares, self._switch.running_der_pu())
        return super().blocked() | ((self.block_export.v > 0) & exporting)

    def open(self, which: Array) -> None:
        removed = np.minimum([np.bincount(self._load, self.latch.v * share) for share in self._shares], 1.0)
        self._switch.remove(*(removed - self._removed))
        self._removed = removed


class FreqTrip(FrequencyRelay):
    """Protection that trips a machine, a plant, or a share of a LoadDER or a shunt, on frequency or voltage. It can
    also close a shunt."""

    def declare(self) -> None:
        self.bus = IdxParam(model="ACNode", mandatory=True, info="where frequency is measured")
        self.syn = IdxParam(model="SynGen", info="the machine to trip")
        self.gen = IdxParam(model="StaticGen", info="the unit whose inverters or machines trip")
        self.pq = IdxParam(model="PQ", info="the constant infeed to trip: a negative load")
        self.der = IdxParam(model="LoadDER", info="the DER to trip")
        self.shunt = IdxParam(model="StaticShunt", info="the capacitor or reactor to switch")
        self.close = NumParam(default=0, info="1: the shunt starts off, and is switched on")
        self.share = NumParam(default=1.0, info="share of the DER or the shunt that trips")
        self.under_hz = NumParam(default=0.0, unit="Hz", info="the timer runs below this")
        self.over_hz = NumParam(default=999.0, unit="Hz", info="and above this")
        self.under_pu = NumParam(default=0.0, unit="p.u.", info="and below this voltage; 0 is none")
        self.over_pu = NumParam(default=0.0, unit="p.u.", info="and above this voltage; 0 is none")

    def v_numeric(self, **kwargs: Any) -> None:
        nominal_hz = self.system.config.freq
        around = (self.under_hz.v < nominal_hz) & (nominal_hz < self.over_hz.v)
        self.require(around, f"under_hz and over_hz must lie on either side of {nominal_hz:g} Hz")
        self.require((self.share.v >= 0) & (self.share.v <= 1), "share must lie between 0 and 1")
        aims = [getattr(self, name) for name in ("syn", "gen", "pq", "der", "shunt")]
        for aim in aims:
            known = [idx is None or idx in getattr(self.system, aim.model).uid for idx in aim.v]
            self.require(np.array(known), f"its {aim.name} does not exist")
        aimed = [any(aim.v[i] is not None for aim in aims) for i in range(self.n)]
        self.require(np.array(aimed), "it needs a syn or a der to trip, or a gen, a pq or a shunt")
        super().v_numeric(**kwargs)

    def restart(self) -> None:
        super().restart()
        # The compiled simulator starts at the disturbance, and must find such a timer running too.
        volts_pu = self.system.dae.y[self.v.a]
        beyond = (volts_pu < self.under_pu.v) | ((volts_pu > self.over_pu.v) & (self.over_pu.v > 0))
        self.table["margin"][beyond] = -1.0
        self.table["started_s"][beyond] = 0.0
        self._idle = np.array([self._has_nothing_to_switch(i) for i in range(self.n)], dtype=bool)
        self._targets = self.targets()

    def _has_nothing_to_switch(self, i: int) -> bool:
        if self.shunt.v[i] is None:
            return False
        is_on = self.system.get_status("StaticShunt", self.shunt.v[i]) > 0
        return bool(is_on == (self.close.v[i] > 0))

    def targets(self) -> Array:
        """A number for each relay. Those that switch the whole of the same devices have the same."""
        numbers: dict[Any, int] = {}
        aims = zip(self.syn.v, self.gen.v, self.pq.v, self.der.v, self.shunt.v, strict=True)
        keys = (aim if share == 1 else i for i, (aim, share) in enumerate(zip(aims, self.share.v, strict=True)))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=int)

    def blocked(self) -> Array:
        return super().blocked() | self._idle | spent(self._targets, self.table)

    def units(self, i: int) -> list[tuple[str, Any]]:
        """The group and idx of each machine and plant that relay `i` switches off."""
        named = (("SynGen", self.syn.v[i]), ("StaticLoad", self.pq.v[i]))
        units = [(group, idx) for group, idx in named if idx is not None]
        if self.gen.v[i] is not None:
            for group in ("SynGen", "RenGen", "DG"):
                for model in self.system.groups[group].models.values():
                    devices = zip(model.idx.v, model.gen.v, strict=True)
                    units += [(group, idx) for idx, gen in devices if gen == self.gen.v[i]]
        return units

    def settings(self) -> dict[str, Any]:
        return {name: self.params[name].v for name in ("under_hz", "over_hz", "under_pu", "over_pu")}

    def open(self, which: Array) -> None:
        for i in np.flatnonzero(which).tolist():
            for group, idx in self.units(i):
                self.system.set_status(group, idx, 0)
            if self.der.v[i] is not None:
                riding = self.system.LoadDER.riding.v
                row = self.system.LoadDER.idx2uid(self.der.v[i])
                riding[row] = max(riding[row] - self.share.v[i], 0.0)
            if self.shunt.v[i] is not None:
                connected = self.system.get_status("StaticShunt", self.shunt.v[i])
                connected += self.share.v[i] if self.close.v[i] else -self.share.v[i]
                self.system.set_status("StaticShunt", self.shunt.v[i], np.clip(connected, 0, 1))


class LoadDER(ModelData, Model):
    """Constant-power generation at unity power factor, behind the breakers of the load `pq`."""

    def __init__(self, system: Any, config: Any) -> None:
        ModelData.__init__(self)
        self.bus = IdxParam(model="ACNode", mandatory=True, status_parent=True, info="the load's bus")
        self.pq = IdxParam(model="PQ", info="the load that it trips with")
        self.p0 = NumParam(default=0.0, unit="p.u.", info="output on the system base")
        Model.__init__(self, system, config)
        self.group = "Undefined"
        self.flags.pflow = self.flags.tds = True
        self.connected = ConstService(v_str="1", info="share that UFLS has left connected")
        self.riding = ConstService(v_str="1", info="share that its own protection has left running")
        # Constant power has no solution at zero voltage, so it fades under the 0.5 pu that counts as collapse.
        output = "-ue * p0 * connected * riding * Piecewise((1, v >= 0.5), (4 * v**2, True))"
        self.a = ExtAlgeb(model="Bus", src="a", indexer=self.bus, e_str=output, ename="P", tex_ename="P")
        self.v = ExtAlgeb(model="Bus", src="v", indexer=self.bus, export=False)

    def running_pu(self) -> Array:
        """The output that its own protection has left, with no load shed."""
        return self.ue.v * self.riding.v * self.p0.v


MODELS = (LoadDER, UFLS, FreqTrip)
RELAYS = ("UFLS", "FreqTrip")

"""The further blocks that the inverter models are drawn with."""

from collections.abc import Callable
from typing import Any

import numpy as np
from andes.core import ConstService, ExtParam, Model
from andes.core.service import BaseService, VarService

from ufls_andes.plugin.devices.diagram import NO_LIMIT, SHORTEST_S, Diagram, larger, smaller

# An integrator stops within this time of its output reaching a limit. Stopping at once would have no solution.
_WINDUP_S = 0.1
_FAST_PER_S = 1000
Pair = tuple[str, str]


def within(u: str, low: object, high: object) -> str:
    return f"Piecewise(({high}, ({u}) > ({high})), ({low}, ({u}) < ({low})), ({u}, True))"


def beyond(u: str, low: str, high: str, gain_low: object = 1, gain_high: object = 1) -> str:
    """A dead band, with a gain for each side. Files give its edges with either sign; as they stand, the output would
    jump at zero."""
    low = f"(-Abs({low}))"
    high = f"Abs({high})"
    sides = f"({gain_high} * ({u} - {high}), {u} >= {high}), ({gain_low} * ({u} - {low}), {u} <= {low})"
    return f"Piecewise({sides}, (0, True))"


def over(a: str, b: str) -> str:
    """For constants: the quotient, or zero where the divisor is."""
    return f"Indicator(Abs({b}) > 1e-9) * ({a}) / ({b} + Indicator(Abs({b}) <= 1e-9))"


class Chosen(BaseService):
    """An idx for each device, worked out when ANDES links its models."""

    def __init__(self, choose: Callable[[], list[Any]]) -> None:
        super().__init__()
        self._choose = choose

    @property
    def v(self) -> list[Any]:
        return self._choose()


def first_given(*columns: Any) -> Chosen:
    return Chosen(lambda: [next(i for i in row if i is not None) for row in zip(*(c.v for c in columns), strict=True)])


class Flag(VarService):
    """A comparison that may change only a few times in the iterations of one step.

    A plant that answers a high voltage brings it back under the threshold, so neither value may solve the step. The
    flag then takes turns from step to step, as it would in a program that decides once in each.
    """

    most_changes = 3
    """A first guess and its correction may take two. With an even number, such a flag would never change."""

    def __init__(self, compared: VarService) -> None:
        super().__init__(v_numeric=self._value)
        self.compared = compared
        self._changes: Any = 0

    def _value(self, **_: Any) -> Any:
        if self.owner.system.TDS.niter == 0:
            self._changes = 0
        value = np.where(self._changes < self.most_changes, self.compared.v, self.v)
        self._changes = self._changes + (value != self.v)
        return value


class InverterModel(Diagram):
    def __init__(self, system: Any, config: Any, group: str) -> None:
        for param in self.num_params.values():
            param.property.update(power=False, current=False)
        Model.__init__(self, system, config)
        self.group = group
        self.flags.tds = True
        self.eased_limits: dict[str, Any] = {}
        """For each limit, how far it was moved out to the start."""

    def link(self, name: str, group: str, indexer: Any) -> Any:
        setattr(self, name, ExtParam(model=group, src=name, indexer=indexer, export=False, vtype=str, default=None))
        return getattr(self, name)

    def rate(self, converter: Any = None) -> None:
        if converter is not None:
            self.Sn = ExtParam(model="RenGen", src="Sn", indexer=converter, export=False)
        self.rating = ConstService(v_str="Sn / sys_mva", info="on the system base")

    def flag(self, name: str, comparison: str) -> str:
        """`{name}_now` is the comparison in every iteration."""
        setattr(self, name, Flag(getattr(self, self.varying(f"{name}_now", comparison))))
        return name

    def slewed_lag(
        self,
        name: str,
        u: str,
        time: str,
        start: str,
        rates: Pair | None = None,
        running: str = "1",
        limits: Pair | None = None,
    ) -> str:
        """A lag with limits on its rate, in units a second, that stands still while `running` is zero."""
        lag_s = self.const(f"{name}_s", f"{time} + {SHORTEST_S} * Indicator({time} <= 0)")
        gap = f"{u} - {name}"
        if rates:
            gap = within(gap, f"{lag_s} * ({rates[0]})", f"{lag_s} * ({rates[1]})")
        return self.state(name, f"({running}) * ({gap})", start, lag_s, limits)

    def timer(self, name: str, change: str, fills: str = "0", empties: str = "0") -> str:
        """A state between 0 and 1, which the flags `fills` and `empties` take to its ends at once."""
        return self.state(name, f"{change} + {_FAST_PER_S} * (({fills}) - ({empties}))", 0, limits=("0", "1"))

    def eased(self, name: str, side: str, start: str, used: str = "1") -> str:
        """The limit `name`, moved out to `start` if that lies beyond it. That matters only where it is `used`."""
        eased = self.const(f"{name}_used", (larger if side == "upper" else smaller)(name, start))
        self.eased_limits[name] = getattr(self, self.const(f"{name}_moved", f"({used}) * Abs({eased} - {name})"))
        return eased

    def eased_pair(self, low: str, high: str, start: str, used: str = "1") -> Pair:
        return self.eased(low, "lower", start, used), self.eased(high, "upper", start, used)

    def pi(self, name: str, error: str, gains: Pair, limits: Pair, start: str, running: str = "1") -> str:
        """A PI controller that starts with no error. Its integrator stops while it drives the output past a limit."""
        (low, high), free, rate = limits, f"({gains[0]} * ({error}) + {name}_x)", f"({gains[1]} * ({error}))"
        rising = within(f"{rate} + ({high} - {free}) / {_WINDUP_S}", 0, rate)
        falling = within(f"{rate} + ({low} - {free}) / {_WINDUP_S}", rate, 0)
        self.state(f"{name}_x", f"ue * ({running}) * Piecewise(({rising}, {rate} > 0), ({falling}, True))", start)
        return self.signal(name, within(free, low, high), start)

    def current_limits(self, ip0: str, iq0: str) -> Pair:
        """The most active and reactive current within `Imax`, of which `PQFLAG` gives one the first claim.
        The commands must be called `Ipcmd` and `Iqcmd`."""
        self.const("p_first", "Indicator(Abs(PQFLAG) > 0)")
        stated = self.eased("Imax", "upper", f"sqrt({ip0}**2 + {iq0}**2)", "Indicator(Imax > 0)")
        top = self.const("Itop", f"{stated} + {NO_LIMIT} * Indicator(Imax <= 0)")

        def left(ip: str, iq: str) -> str:
            square = f"{top}**2 - p_first * {ip}**2 - (1 - p_first) * {iq}**2"
            # A root is vertical at zero, so a chord takes its place near there.
            return f"sqrt({larger(square, 0.0025)}) + 20 * {within(square, 0, 0.0025)} - 0.05"

        self.signal("Ileft", left("Ipcmd", "Iqcmd"), left(ip0, iq0))
        return f"(p_first * {top} + (1 - p_first) * Ileft)", f"((1 - p_first) * {top} + p_first * Ileft)"

"""The blocks that the inverter models are drawn with. Each takes expressions, and gives the name of its output."""

from collections.abc import Callable
from typing import Any

from andes.core import Algeb, ConstService, ExtParam, Model, State
from andes.core.discrete import AntiWindup
from andes.core.service import BaseService, VarService

NO_LIMIT = 999.0
# A lag that freezes, or has a rate limit, needs a state even where the data give it no time.
_SHORTEST_S = 0.01
# An integrator stops within this time of its output reaching a limit. Stopping at once would have no solution.
_WINDUP_S = 0.1
_FAST_PER_S = 1000


def least(a: object, b: object) -> str:
    return f"Piecewise(({b}, ({b}) < ({a})), ({a}, True))"


def most(a: object, b: object) -> str:
    return f"Piecewise(({b}, ({b}) > ({a})), ({a}, True))"


def within(u: str, low: object, high: object) -> str:
    return f"Piecewise(({high}, ({u}) > ({high})), ({low}, ({u}) < ({low})), ({u}, True))"


def beyond(u: str, low: str, high: str, gain_low: object = 1, gain_high: object = 1) -> str:
    """A dead band, with a gain for each side."""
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


class InverterModel(Model):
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

    def constant(self, name: str, value: str) -> str:
        setattr(self, name, ConstService(v_str=value))
        return name

    def flag(self, name: str, value: str) -> str:
        """Follows the variables, but has no slope."""
        setattr(self, name, VarService(v_str=value))
        return name

    def signal(self, name: str, value: str, start: str) -> str:
        setattr(self, name, Algeb(v_str=start, e_str=f"{value} - {name}"))
        return name

    def state(self, name: str, change: str, start: str, time: str | None = None) -> str:
        setattr(self, name, State(v_str=start, e_str=change, t_const=getattr(self, time) if time else None))
        return name

    def lag(self, name: str, u: str, time: str, start: str) -> str:
        return self.state(name, f"{u} - {name}", start, time)

    def slewed_lag(
        self, name: str, u: str, time: str, start: str, rates: tuple[object, object] | None = None, running: str = "1"
    ) -> str:
        """A lag with limits on its rate, in units a second, that stands still while `running` is zero."""
        lag_s = self.constant(f"{name}_s", f"{time} + {_SHORTEST_S} * Indicator({time} <= 0)")
        gap = f"{u} - {name}"
        if rates:
            gap = within(gap, f"{lag_s} * ({rates[0]})", f"{lag_s} * ({rates[1]})")
        return self.state(name, f"({running}) * ({gap})", start, lag_s)

    def hold_within(self, state: str, low: str | float, high: str | float) -> None:
        lower, upper = (getattr(self, limit) if isinstance(limit, str) else limit for limit in (low, high))
        setattr(self, f"{state}_lim", AntiWindup(getattr(self, state), lower, upper, no_warn=True, allow_adjust=False))

    def timer(self, name: str, change: str, fills: str = "0", empties: str = "0") -> str:
        """A state between 0 and 1, which the flags `fills` and `empties` take to its ends at once."""
        self.state(name, f"{change} + {_FAST_PER_S} * (({fills}) - ({empties}))", "0")
        self.hold_within(name, 0.0, 1.0)
        return name

    def limit(self, name: str, side: str, start: str, used: str = "1") -> str:
        """The limit `name`, moved out to `start` if that lies beyond it. That matters only where it is `used`."""
        eased = self.constant(f"{name}_used", (most if side == "upper" else least)(name, start))
        self.eased_limits[name] = getattr(self, self.constant(f"{name}_moved", f"({used}) * Abs({eased} - {name})"))
        return eased

    def limits(self, low: str, high: str, start: str, used: str = "1") -> tuple[str, str]:
        return self.limit(low, "lower", start, used), self.limit(high, "upper", start, used)

    def pi(
        self, name: str, error: str, gains: tuple[str, str], limits: tuple[str, str], start: str, running: str = "1"
    ) -> str:
        """A PI controller that starts with no error. Its integrator stops while it drives the output past a limit."""
        (low, high), free, rate = limits, f"({gains[0]} * ({error}) + {name}_x)", f"({gains[1]} * ({error}))"
        rising = within(f"{rate} + ({high} - {free}) / {_WINDUP_S}", 0, rate)
        falling = within(f"{rate} + ({low} - {free}) / {_WINDUP_S}", rate, 0)
        self.state(f"{name}_x", f"ue * ({running}) * Piecewise(({rising}, {rate} > 0), ({falling}, True))", start)
        return self.signal(name, within(free, low, high), start)

    def current_limits(self, ip0: str, iq0: str) -> tuple[str, str]:
        """The most active and reactive current within `Imax`, of which `PQFLAG` gives one the first claim.
        The commands must be called `Ipcmd` and `Iqcmd`."""
        self.constant("p_first", "Indicator(Abs(PQFLAG) > 0)")
        stated = self.limit("Imax", "upper", f"sqrt({ip0}**2 + {iq0}**2)", "Indicator(Imax > 0)")
        top = self.constant("Itop", f"{stated} + {NO_LIMIT} * Indicator(Imax <= 0)")

        def left(ip: str, iq: str) -> str:
            square = f"{top}**2 - p_first * {ip}**2 - (1 - p_first) * {iq}**2"
            # A root is vertical at zero, so a chord takes its place near there.
            return f"sqrt({most(square, 0.0025)}) + 20 * {within(square, 0, 0.0025)} - 0.05"

        self.signal("Ileft", left("Ipcmd", "Iqcmd"), left(ip0, iq0))
        return f"(p_first * {top} + (1 - p_first) * Ileft)", f"((1 - p_first) * {top} + p_first * Ileft)"

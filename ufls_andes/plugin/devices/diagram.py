"""The blocks of a published diagram, as ANDES equations.

Signals are expressions. Each block is told its steady initial value, so no model needs an iteration to start.
A block treats a zero time constant or gain as PSS/E does.
"""

from typing import Any

from andes.core import Algeb, ConstService, Model, NumParam, State
from andes.core.discrete import AntiWindup, DeadBand, HardLimiter
from andes.core.service import VarService

NO_LIMIT = "1e4"
# A time constant that a block divides by is at least this.
SHORTEST_S = 0.01


def choose(condition: str, then: object, otherwise: object) -> str:
    return f"Piecewise(({then}, {condition}), ({otherwise}, True), evaluate=False)"


def if_zero(value: str, then: object, otherwise: object) -> str:
    return choose(f"Eq({value}, 0)", then, otherwise)


def larger(first: object, second: object) -> str:
    return choose(f"{first} > {second}", first, second)


def smaller(first: object, second: object) -> str:
    return choose(f"{first} < {second}", first, second)


class Diagram(Model):
    widened: dict[str, tuple[str, str]]
    """For each limit that moves out to a start beyond it: its side, and the constant that holds it as given."""

    def parameters(self, **defaults: float) -> None:
        """Call this before ANDES's Model is initialised."""
        for name, default in defaults.items():
            setattr(self, name, NumParam(default=default))

    def const(self, name: str, value: object) -> str:
        setattr(self, name, ConstService(v_str=str(value)))
        return name

    def varying(self, name: str, value: str) -> str:
        """A limit that follows a signal."""
        setattr(self, name, VarService(v_str=value))
        return name

    def signal(self, name: str, value: str, start: object) -> str:
        setattr(self, name, Algeb(v_str=str(start), e_str=f"{value} - {name}"))
        return name

    def limits(self, name: str, lower: str, upper: str, start: str, start_upper: str = "") -> tuple[str, str]:
        """A pair of limits, widened to the start. PSS/E would only warn, and the case would not start steadily."""
        self.__dict__.setdefault("widened", {})
        given = self.const(f"{name}_given_lower", lower), self.const(f"{name}_given_upper", upper)
        self.widened |= {f"{name}_lower": ("lower", given[0]), f"{name}_upper": ("upper", given[1])}
        return (
            self.const(f"{name}_lower", smaller(given[0], start)),
            self.const(f"{name}_upper", larger(given[1], start_upper or start)),
        )

    def _part(self, name: str, value: str) -> Any:
        """ANDES's discrete parts and states take objects, not expressions."""
        return getattr(self, value if value in self.__dict__ else self.const(name, value))

    def _bounds(self, name: str, limits: tuple[str, str]) -> dict[str, Any]:
        return {"lower": self._part(f"{name}_min", limits[0]), "upper": self._part(f"{name}_max", limits[1])}

    def clamp(self, signal: str, limits: tuple[str, str]) -> str:
        """`signal` is a variable's name."""
        name, bounds = f"{signal}_lim", self._bounds(signal, limits)
        setattr(self, name, HardLimiter(getattr(self, signal), **bounds, allow_adjust=False, no_warn=True))
        return f"({name}_zi * {signal} + {name}_zl * {bounds['lower'].name} + {name}_zu * {bounds['upper'].name})"

    def in_band(self, signal: str, lower: str, upper: str) -> str:
        """What a dead band with no step takes off a variable."""
        name = f"{signal}_db"
        bounds = self._bounds(name, (f"-Abs({lower})", f"Abs({upper})"))
        setattr(self, name, DeadBand(getattr(self, signal), center=0, **bounds))
        wide = self.const(f"{name}_on", choose(f"{name}_max > {name}_min", 1, 0))
        return f"({wide} * {name}_zi * {signal} + {name}_zl * {name}_min + {name}_zu * {name}_max)"

    def state(self, name: str, rate: str, start: object, time: str = "", limits: tuple[str, str] | None = None) -> str:
        """time × d/dt = rate, with non-windup limits."""
        state = State(v_str=str(start), e_str=rate, t_const=self._part(f"{name}_T", time) if time else None)
        setattr(self, name, state)
        if limits:
            bounds = self._bounds(name, limits)
            setattr(self, f"{name}_lim", AntiWindup(state, **bounds, allow_adjust=False, no_warn=True))
        return name

    def lag(self, name: str, signal: str, time: str, start: object, limits: tuple[str, str] | None = None) -> str:
        return self.state(name, f"{signal} - {name}", start, time, limits)

    def lead_lag(self, name: str, signal: str, lead: str, lag: str, start: object) -> str:
        """Without a lag it is bypassed."""
        time = self.const(f"{name}_T", choose(f"{lag} > 0", lag, 1))
        ratio = self.const(f"{name}_ratio", choose(f"{lag} > 0", f"({lead}) / {time}", 1))
        self.lag(name, signal, time, start)
        return f"({ratio} * ({signal}) + (1 - {ratio}) * {name})"

    def derivative(self, name: str, signal: str, time: str, start: object) -> str:
        """s / (1 + s time)"""
        self.lag(name, signal, self.const(f"{name}_T", larger(time, SHORTEST_S)), start)
        return f"(({signal} - {name}) / {name}_T)"

    def integral(self, name: str, error: str, kp: str, ki: str, excess: str, start: object) -> str:
        """The integrator of a PI controller. `excess` is how far the controller's output is beyond what acts.
        Fed back, it makes the integrator follow what acts, so that it does not wind up."""
        tracking = self.const(f"{name}_tracking", choose(f"{kp} > 0", f"{ki} / {larger(kp, 1e-9)}", f"10 * {ki}"))
        # With no gain its row of the Jacobian would be empty.
        idle = self.const(f"{name}_idle", if_zero(ki, 1, 0))
        return self.state(name, f"{ki} * ({error}) - {tracking} * ({excess}) + {idle} * ({start} - {name})", start)

"""What is kept of one simulation: its figures and its verdict."""

from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from ufls_andes.model.grid import Array
from ufls_andes.model.response import Ending, Metrics, Response, Trips
from ufls_andes.model.standard import Standard
from ufls_andes.runs.packed_criteria import PackedCriteria
from ufls_andes.standards.flux import FluxPeaks
from ufls_andes.standards.verdict import Verdict, is_frequency_event, judge

Simulator = Literal["compiled", "andes"]
Model = Literal["compiled", "andes", "linear", "ac-linear"]
Keep = Literal["figures", "course", "traces", "everything"]
"""What a result holds beside its figures: nothing; what a design learns from; the load buses' traces; or every bus's
frequency and each unit's power as well."""

_PREDICTED = Verdict("inconclusive", "a prediction gives no verdict")


@dataclass(frozen=True, eq=False, slots=True)
class RunResult:
    model: Model
    ending: Ending
    verdict: Verdict
    metrics: Metrics | None
    """At the horizon; None for a run that broke off."""
    stages: tuple[str, ...]
    """Those that had shed load by the horizon."""
    shed_mw: float
    net_shed_mw: float
    broke_apart: bool
    """It did so while its frequency was still within the curves, which is what may get a loss screened."""
    note: str = ""
    """Why ANDES ran it, and not the compiled simulator."""
    response: Response | None = None
    flux: FluxPeaks | None = None
    other_trips: tuple[tuple[float, str], ...] = ()
    """Generators and DER that their own protection tripped, with the time."""
    shunt_trips: tuple[tuple[float, str], ...] = ()
    """Capacitors and reactors that a relay opened or closed, with the time."""
    repeated_trips: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """The stages that tripped again after their load was restored, each with the times of all its trips."""
    margin_hz: float | None = field(init=False)
    """The least margin to a curve or the band; None for a run that broke off."""

    def __post_init__(self) -> None:
        tightest = self.verdict.tightest if self.metrics else None
        object.__setattr__(self, "margin_hz", None if tightest is None else tightest.margin)

    @classmethod
    def of(cls, response: Response, standard: Standard, horizon_s: float, model: Model, keep: Keep = "figures") -> Self:
        shed = response.shed(horizon_s)
        simulated = model in ("compiled", "andes")
        return cls(
            model=model,
            ending=response.ending,
            verdict=_packed(judge(response, standard)) if simulated else _PREDICTED,
            metrics=response.metrics(horizon_s),
            stages=shed.stages,
            shed_mw=float(shed.gross_mw.sum()),
            net_shed_mw=float((shed.gross_mw - shed.der_mw).sum()),
            broke_apart=not is_frequency_event(response, standard),
            response=response.averaged() if keep == "course" else None if keep == "figures" else response,
            flux=FluxPeaks.of(response, standard),
            other_trips=response.other_trips,
            shunt_trips=response.shunt_trips,
            repeated_trips=_repeated_trips(response.breakers),
        )

    @property
    def passed(self) -> bool:
        return self.verdict.status == "pass"


def _packed(verdict: Verdict) -> Verdict:
    return replace(verdict, criteria=PackedCriteria.of(verdict.criteria))


def trip_numbers(trips: Trips) -> Array:
    """For each opening: 1 if it is that breaker's first, 2 if it follows one restoration, and so on."""
    numbers = np.ones(len(trips), dtype=int)
    if not np.isfinite(trips.restored_s).any():
        return numbers
    earlier: dict[tuple[str, str], list[int]] = {}
    for row in np.argsort(trips.time_s, kind="stable"):
        same_stage = earlier.setdefault((trips.load[row], trips.stage[row]), [])
        closed_again = [numbers[other] for other in same_stage if trips.restored_s[other] <= trips.time_s[row]]
        numbers[row] = 1 + max(closed_again, default=0)
        same_stage.append(row)
    return numbers


def _repeated_trips(trips: Trips) -> tuple[tuple[str, tuple[float, ...]], ...]:
    numbers = trip_numbers(trips)
    if numbers.max(initial=1) == 1:
        return ()
    repeated = []
    for stage in trips[numbers > 1].stages:
        in_stage = trips.stage == stage
        each_trip = (in_stage & (numbers == number) for number in np.unique(numbers[in_stage]))
        repeated.append((stage, tuple(float(trips.time_s[breakers].min()) for breakers in each_trip)))
    return tuple(repeated)

"""What is kept of one run of a batch: its figures and its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from ufls_andes.model.request import Request
from ufls_andes.model.response import Ending, Metrics, Response
from ufls_andes.model.standard import Standard
from ufls_andes.standards.flux import FluxPeaks
from ufls_andes.standards.verdict import Verdict, is_frequency_event, judge

Simulator = Literal["compiled", "andes"]


@dataclass(frozen=True, eq=False, slots=True)
class RunResult:
    model: Simulator
    ending: Ending
    verdict: Verdict
    metrics: Metrics | None
    """At the horizon; None for a run that broke off."""
    stages: tuple[str, ...]
    """Those that had shed load by the horizon."""
    shed_mw: float
    net_shed_mw: float
    frequency_event: bool
    """False if the grid broke apart while its frequency was still within the curves."""
    note: str = ""
    """Why ANDES ran it, and not the compiled simulator."""
    response: Response | None = None
    flux: FluxPeaks | None = None
    other_trips: tuple[tuple[float, str], ...] = ()
    """Generators and DER that their own protection tripped, with the time."""

    @classmethod
    def of(
        cls,
        response: Response,
        standard: Standard,
        horizon_s: float,
        model: Simulator,
        traces: bool | str,
        note: str = "",
    ) -> Self:
        shed = response.shed(horizon_s)
        return cls(
            model,
            response.ending,
            judge(response, standard),
            response.metrics(horizon_s),
            tuple(sorted({trip.stage for trip in shed}, key=lambda name: (len(name), name))),
            sum(trip.gross_mw for trip in shed),
            sum(trip.gross_mw - trip.der_mw for trip in shed),
            is_frequency_event(response, standard),
            note,
            response.averaged() if traces == "mean" else response if traces else None,
            FluxPeaks.of(response, standard),
            response.other_trips,
        )

    @property
    def passed(self) -> bool:
        return self.verdict.status == "pass"

    @property
    def margin_hz(self) -> float | None:
        """The least margin to a curve or the band; None for a run that broke off."""
        return self.verdict.tightest.margin if self.metrics and self.verdict.tightest else None


Simulate = Callable[[Sequence[Request]], list[RunResult]]
"""What a design is handed, so that it need not know which simulator or workers run it."""

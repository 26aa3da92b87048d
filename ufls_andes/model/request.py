"""One run that a batch is asked for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.variant import Variant


@dataclass(frozen=True, eq=False, slots=True)
class Request:
    event: Event
    scheme: Scheme
    traces: bool | Literal["mean"] = False
    """Keep the whole response, or its mean over the load buses, and not only its figures."""


def varied_requests(
    runs: Iterable[tuple[Event, Variant]], scheme: Scheme, traces: bool | Literal["mean"] = False
) -> list[Request]:
    """The scheme in each run's variant. Runs that differ only in their loss share one Scheme."""
    made: dict[tuple[Variant, int | None], Scheme] = {}
    requests = []
    for event, variant in runs:
        # Which relays are the largest, and so fail, depends on the condition.
        if (key := (variant, id(event.grid) if variant.failing_share else None)) not in made:
            made[key] = variant.of(scheme, event.grid)
        requests.append(Request(event, made[key], traces))
    return requests

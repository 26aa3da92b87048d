"""One run that a batch is asked for."""

from dataclasses import dataclass
from typing import Literal

from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme


@dataclass(frozen=True, eq=False, slots=True)
class Request:
    event: Event
    scheme: Scheme
    traces: bool | Literal["mean"] = False
    """Keep the whole response, or its mean over the load buses, and not only its figures."""

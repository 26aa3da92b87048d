"""One run that a batch is asked for."""

from dataclasses import dataclass

from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Scheme


@dataclass(frozen=True, eq=False, slots=True)
class Request:
    event: Event
    scheme: Scheme
    traces: bool = False
    """Keep the whole response, and not only its figures."""

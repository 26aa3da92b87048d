"""Everything that a user states about one study, checked and ready to run."""

from dataclasses import dataclass, field
from functools import cached_property

from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Grid
from ufls_andes.model.owners import Owners
from ufls_andes.model.programme import Programme
from ufls_andes.model.scenario import Event, Scenario, resolve_all
from ufls_andes.model.standard import Standard
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.options.simulation import SimulationOptions


@dataclass(frozen=True, repr=False)
class Study:
    """A grid with its scenarios, standard and choices, as `read_study` returns it."""

    name: str
    grid: Grid
    standard: Standard
    programme: Programme
    scenarios: tuple[Scenario, ...] = ()
    """Empty until they are generated, if the user lists none."""
    generate: GenerateOptions = GenerateOptions()
    design: DesignOptions = DesignOptions()
    simulation: SimulationOptions = SimulationOptions()
    feeders: tuple[Feeder, ...] = ()
    screened: tuple[Scenario, ...] = ()
    """Generated scenarios that turned out not to be frequency events. No design is asked to pass them."""
    files: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each input file, by name, the case's included."""

    @cached_property
    def events(self) -> list[Event]:
        return resolve_all(self.grid, self.scenarios)

    @cached_property
    def owners(self) -> Owners:
        return Owners.of(self.grid, self.feeders, self.design.owner_band)

    def __repr__(self) -> str:
        return f"Study({self.name}: {self.grid!r}, {len(self.scenarios) or 'generated'} scenarios)"

"""Everything that a user states about one study, checked and ready to run."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ufls_andes.model.condition import BASE, Condition, Recipe
from ufls_andes.model.feeder import Feeder
from ufls_andes.model.grid import Grid
from ufls_andes.model.owners import Owners
from ufls_andes.model.programme import Programme
from ufls_andes.model.scenario import Event, Scenario, resolve_all
from ufls_andes.model.split import with_islands
from ufls_andes.model.standard import Standard
from ufls_andes.options.design import DesignOptions
from ufls_andes.options.envelope import EnvelopeOptions, IslandOptions
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.options.report import ReportOptions
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.options.uncertainty import UncertaintyOptions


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
    envelope: EnvelopeOptions | None = None
    """The [envelope] table as it was given; see `envelope_options`."""
    recipes: tuple[Recipe, ...] = ()
    """Each [[condition]] and each time of the [series]."""
    solved: tuple[Condition, ...] = ()
    """The recipes, once `with_conditions` has solved them."""
    islands: tuple[IslandOptions, ...] = ()
    uncertainty: UncertaintyOptions = UncertaintyOptions()
    report: ReportOptions = ReportOptions()
    file: Path | None = field(default=None, compare=False)
    """The study file that it was read from."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "scenarios", with_islands(self.grid, self.scenarios))
        # An island is there to be assessed, which only an envelope does.
        if self.islands and self.envelope is None:
            object.__setattr__(self, "envelope", EnvelopeOptions())

    @property
    def has_envelope(self) -> bool:
        """Conditions without an [envelope] table make one of the scenarios alone."""
        return self.envelope is not None or bool(self.recipes)

    @property
    def uses_andes(self) -> bool:
        return self.envelope is None or self.envelope.replays > 0

    @property
    def envelope_options(self) -> EnvelopeOptions:
        return (self.envelope or EnvelopeOptions(losses=0)).resolved(self.design)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """[grid] is the only one, unless the study states others."""
        if len(self.solved) != len(self.recipes):
            raise LookupError("the study's conditions are not solved yet; the results of a job hold them")
        return self.solved or (self.base,)

    @cached_property
    def base(self) -> Condition:
        """[grid] as a condition. Beside others it has only the listed scenarios, and no weight."""
        taken = any(recipe.name == BASE for recipe in self.recipes)
        return Condition("[grid]" if taken else BASE, 0.0 if self.recipes else 1.0, self.grid)

    @cached_property
    def events(self) -> list[Event]:
        return resolve_all(self.grid, self.scenarios) if self.scenarios or self.envelope is None else []

    @cached_property
    def owners(self) -> Owners:
        return Owners.of(self.grid, self.feeders, self.design.owner_band)

    def __repr__(self) -> str:
        parts = [f"{len(self.scenarios) or ('no listed' if self.envelope else 'generated')} scenarios"]
        parts += [f"{len(self.recipes)} conditions"] * bool(self.recipes) + ["an envelope"] * bool(self.envelope)
        return f"Study({self.name}: {self.grid!r}, {', '.join(parts)})"

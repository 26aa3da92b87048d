"""Any number of runs on one grid, from one ANDES System that is built once and never run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from ufls_andes.case.build import quiet, raw_idx
from ufls_andes.model.grid import Grid
from ufls_andes.model.in_service import divided, in_service
from ufls_andes.model.relay_links import add_links
from ufls_andes.model.response import Response
from ufls_andes.model.scenario import Event
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.model.variant import AS_GIVEN, Variant
from ufls_andes.options.simulation import Restoration, SimulationOptions
from ufls_andes.plugin.loads import LoadSwitch
from ufls_andes.simulation.compiled.arming import Armed
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.island import Island
from ufls_andes.simulation.compiled.side_by_side import Task, run_side_by_side
from ufls_andes.simulation.compiled.switching import Switching
from ufls_andes.simulation.data_errors import VariedInputs, with_damped_loads
from ufls_andes.simulation.system import assemble, start

Run = tuple[Event, Scheme, Variant]

# A design comes back to the same islands and schemes in every round.
_KEPT_ISLANDS = 16
_KEPT_SCHEMES = 16
_KEPT_LINKED = 2


class CompiledSimulator:
    """Raises NotCompilableError for a grid that only ANDES can run."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self._plain = _Simulator(grid, damped=False)
        self._linked: LRUCache[tuple[int, bool], tuple[Scheme, _Simulator]] = LRUCache(_KEPT_LINKED)

    @cached_property
    def _damped(self) -> "_Simulator":
        """Loads that follow frequency cost more, so only the runs that add damping have them."""
        return _Simulator(with_damped_loads(self.grid), damped=True)

    def _for(self, scheme: Scheme, variant: Variant) -> "_Simulator":
        """A scheme that sheds shunts or trips units adds protection to the System, and so has its own."""
        damped = bool(variant.load_damping_added)
        if not scheme.has_links:
            return self._damped if damped else self._plain
        key = id(scheme), damped
        if key not in self._linked:
            grid = with_damped_loads(self.grid) if damped else self.grid
            self._linked[key] = scheme, _Simulator(grid, damped, in_service(scheme, grid).relays)
        return self._linked[key][1]

    def run(
        self,
        event: Event,
        scheme: Scheme,
        standard: Standard,
        options: SimulationOptions,
        variant: Variant = AS_GIVEN,
        detail: bool = False,
    ) -> Response:
        """With `detail`, the response also has each unit's power. One run takes about as long as four together."""
        ((_, response),) = self.run_many([(event, scheme, variant)], standard, options, detail)
        return response

    def run_many(
        self, runs: Sequence[Run], standard: Standard, options: SimulationOptions, detail: bool = False
    ) -> Iterator[tuple[int, Response]]:
        """Each run's number in `runs` and its response, in any order. No run's result depends on the others."""
        groups: dict[tuple[_Simulator, frozenset[str], frozenset[str]], dict[int, Run]] = defaultdict(dict)
        for number, run in enumerate(runs):
            event, scheme, variant = run
            groups[self._for(scheme, variant), event.buses, event.opened][number] = run
        for (simulator, *_), group in groups.items():
            yield from simulator.run_on_island(group, standard, options, detail)


class _Simulator:
    def __init__(self, grid: Grid, damped: bool, linked: Sequence[Relay] = ()) -> None:
        self._grid = grid
        with quiet():
            system = assemble(grid, Scheme("none", ()), SimulationOptions(), end_s=1.0)
            self._links = add_links(system, linked)
            # Any bus may lose an infeed.
            sinks = {}
            for name, bus in raw_idx(system.Bus).items():
                sinks[name] = system.LoadDER.n
                system.add("LoadDER", {"bus": bus})
            self._addresses = start(system, list(dict.fromkeys(load.bus for load in grid.loads)))
            varied = VariedInputs(system, damped)
            varied_names = {model: list(inputs) for model, inputs in varied.of(AS_GIVEN).items()}
            protection_meters = system.dae.n + system.FreqTrip.table["meter"].astype(int)
            watched = np.concatenate([self._addresses.all(), protection_meters])
            self.assembly = Assembly(system, watched, varied_names | {"LoadDER": ["p0"]})
        load_idx = raw_idx(system.PQ)
        loads = LoadSwitch(system, [load_idx[load.idx] for load in grid.loads])
        self._switching = Switching(grid, self.assembly, loads, varied, sinks)
        self._islands: LRUCache[tuple[frozenset[str], frozenset[str]], Island] = LRUCache(_KEPT_ISLANDS)
        self._schemes: LRUCache[tuple[int, Restoration | None], tuple[Scheme, Armed]] = LRUCache(_KEPT_SCHEMES)

    def run_on_island(
        self, runs: dict[int, Run], standard: Standard, options: SimulationOptions, detail: bool
    ) -> Iterator[tuple[int, Response]]:
        first_event, _, _ = next(iter(runs.values()))
        tasks = (
            Task(number, event, self._armed(scheme, options.restoration), variant)
            for number, (event, scheme, variant) in runs.items()
        )
        schemes = {id(scheme): scheme for _, scheme, _ in runs.values()}
        most_relays = max(len(divided(scheme, self._grid).relays) for scheme in schemes.values())
        return run_side_by_side(self.island(first_event), tasks, most_relays, standard, options, detail)

    def island(self, event: Event) -> Island:
        key = event.buses, event.opened
        if key not in self._islands:
            self._islands[key] = Island(event, self.assembly, self._addresses, self._switching)
        return self._islands[key]

    def _armed(self, scheme: Scheme, restoration: Restoration | None) -> Armed:
        # By identity, since hashing a scheme's relays would cost as much as a run. Keeping it keeps its id its own.
        key = id(scheme), restoration
        if key not in self._schemes:
            self._schemes[key] = scheme, Armed.of(scheme, self._grid, restoration, self._links)
        return self._schemes[key][1]

"""Generation-loss scenarios for a study that lists none, and their screening."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, Context
from itertools import count as numbers
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ufls_andes.case.changes import machine_rows
from ufls_andes.errors import InputError
from ufls_andes.execution.assess import assess
from ufls_andes.model import topology
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array, Finding, Grid
from ufls_andes.model.response import Ending
from ufls_andes.model.scenario import MAX_SCENARIOS, Scenario, resolve
from ufls_andes.model.study import Study
from ufls_andes.names import label, some
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.runs.result import RunResult

if TYPE_CHECKING:
    from ufls_andes.execution.workers import Workers

# Whole machines must make up this share of the asked loss, or failing that the next; else part of one more is lost.
CLOSE = (0.99, 0.96)
SCREENING_ROUNDS = 3
_ENOUGH = 0.001
_DRAWS, _DRAWS_EACH = 400, 5
# Losing the same units again weighs as much as twice the typical strain on the network.
_REPEAT_COST = 2.0


def generation_loss(grid: Grid, options: GenerateOptions, avoid: Iterable[Scenario] = ()) -> tuple[Scenario, ...]:
    """`options.count` different losses for each imbalance, or as many as there are, none equal to one in `avoid`
    in content or name."""
    taken = list(avoid)
    first = len(taken)
    for imbalance in _imbalances(options):
        if not (pool := _Pool(grid, imbalance, options)).size:
            raise InputError(_out_of_reach(grid, imbalance))
        taken += pool.pick(options.count, taken)
    return tuple(taken[first:])


def with_scenarios(study: Study, workers: "Workers") -> Study:
    """The study with scenarios. Generated ones run once with the conventional scheme. Those that are not
    frequency events go to `screened`, and a few others are tried in their place."""
    if study.scenarios or study.envelope is not None:
        return study
    grid, options = study.grid, study.generate
    pools = [_Pool(grid, imbalance, options) for imbalance in _imbalances(options)]
    kept: dict[_Pool, list[Scenario]] = {pool: [] for pool in pools}
    tried: list[Scenario] = []
    screened: dict[str, Ending] = {}
    for _ in range(SCREENING_ROUNDS):
        batch = []
        for pool in pools:
            drawn = pool.pick(options.count - len(kept[pool]), tried)
            batch += [(pool, scenario) for scenario in drawn]
            tried += drawn
        if not batch:
            break
        for (pool, scenario), run in zip(batch, screening_runs(study, [s for _, s in batch], workers), strict=True):
            if run.frequency_event:
                kept[pool].append(scenario)
            else:
                screened[scenario.name] = run.ending
    if not tried:
        raise InputError(f"{study.name}: {_out_of_reach(grid, pools[0].imbalance)}")
    if not any(kept.values()):
        endings = ", ".join(f"{count} in {ending}" for ending, count in Counter(screened.values()).items())
        raise InputError(
            f"{study.name}: none of the generated losses is a frequency event; they end {endings}. Set a smaller "
            "imbalance under [generate] or list scenarios, and run check for doubts about the case."
        )
    return replace(
        study,
        grid=replace(grid, findings=(*grid.findings, *_findings(grid, kept, options.count))),
        scenarios=tuple(scenario for passed in kept.values() for scenario in passed),
        screened=tuple(scenario for scenario in tried if scenario.name in screened),
    )


def screening_runs(study: Study, scenarios: Sequence[Scenario], workers: "Workers") -> list[RunResult]:
    conventional = study.programme.scheme(study.grid)
    pairs = [(conventional, Contingency.of(study.base, resolve(study.grid, scenario))) for scenario in scenarios]
    return [run.result for run in assess(pairs, study, workers, "Screening scenarios")]


def _imbalances(options: GenerateOptions) -> list[float]:
    if len(set(options.imbalance)) * options.count > MAX_SCENARIOS:
        raise InputError(f"[generate]: count times the number of imbalances must be at most {MAX_SCENARIOS}")
    return sorted(set(options.imbalance))


def _out_of_reach(grid: Grid, imbalance: float) -> str:
    output_mw = sum(max(machine.p_mw, 0) for machine in grid.machines)
    return (
        f"The machines produce {output_mw:,.0f} MW, too little for a loss of {100 * imbalance:g} % of the net load. "
        "List scenarios that lose other infeed with lose_mw."
    )


def _findings(grid: Grid, kept: dict["_Pool", list[Scenario]], count: int) -> Iterator[Finding]:
    for pool, passed in kept.items():
        if not pool.size:
            yield Finding("assumption", "scenarios", _out_of_reach(grid, pool.imbalance))
        elif len(passed) < count:
            message = f"At {100 * pool.imbalance:g} %, only {len(passed)} of {count} losses were found"
            yield Finding("assumption", "scenarios", f"{message} that differ and are frequency events.")
    if partial := [scenario.name for passed in kept.values() for scenario in passed if scenario.lose_mw]:
        message = f"No set of whole machines makes up {some(partial)}, so part of one more machine's output is lost"
        yield Finding("assumption", "scenarios", f"{message}; its inertia and governor stay.")


class _Pool:
    """Random losses of one size, as the MW that each takes from each machine."""

    def __init__(self, grid: Grid, imbalance: float, options: GenerateOptions) -> None:
        self.grid, self.imbalance = grid, imbalance
        self.output_mw = np.array([max(machine.p_mw, 0.0) for machine in grid.machines])
        self.target_mw = imbalance * float(grid.gross_mw.sum() - grid.der_mw.sum())
        draws = _DRAWS + _DRAWS_EACH * options.count
        rng = np.random.default_rng([options.seed, round(imbalance * 1e6)])
        rows, left_mw, spare = np.arange(draws), np.full(draws, self.target_mw), np.full(draws, -1)
        trips = np.zeros((draws, len(self.output_mw)), dtype=bool)
        for machine in rng.permuted(np.tile(np.arange(trips.shape[1]), (draws, 1)), axis=1).T:
            too_large = self.output_mw[machine] > left_mw
            # A condenser is no loss of generation.
            wanted = (self.output_mw[machine] > 1e-4 * self.target_mw) & (left_mw > _ENOUGH * self.target_mw)
            trips[rows, machine] = wanted & ~too_large
            left_mw -= trips[rows, machine] * self.output_mw[machine]
            spare = np.where(too_large & (spare < 0), machine, spare)
        self.tier = np.sum([left_mw > (1 - share) * self.target_mw for share in CLOSE], axis=0)
        self.lost_mw = trips * self.output_mw
        short = (self.tier == len(CLOSE)) & (spare >= 0)
        self.lost_mw[rows[short], spare[short]] = left_mw[short]
        usable = np.flatnonzero(((self.tier < len(CLOSE)) | short) & ~trips.all(axis=1))
        usable = usable[np.sort(np.unique(self.lost_mw[usable].round(6), axis=0, return_index=True)[1])]
        self.size, self.trips, self.lost_mw, self.tier = (
            len(usable),
            trips[usable],
            self.lost_mw[usable],
            self.tier[usable],
        )
        self.strain = self._strain() if self.size else np.zeros(0)

    def _strain(self) -> Array:
        """How hard each loss is on the network rather than on the frequency. A typical loss gives 1."""
        grid, size = self.grid, len(self.grid.buses)
        ends = np.array([(grid.bus_index[b.bus1], grid.bus_index[b.bus2]) for b in grid.branches])
        network = topology.laplacian(size, ends, np.array([abs(b.susceptance_pu) for b in grid.branches]))
        buses = np.array([grid.bus_index[machine.bus] for machine in grid.machines])
        parts = self._transfer(network, buses), self._weakening(network, buses)
        return np.mean([part / max(float(np.median(part)), 1e-12) for part in parts], axis=0)

    def _transfer(self, network: sparse.csc_array, buses: Array) -> Array:
        """The sum of x ΔP² over the branches, once the other machines have picked the loss up. It is low where the
        lost units lie spread among those that remain."""
        at_bus = np.zeros((network.shape[0], len(buses)))
        at_bus[buses, np.arange(len(buses))] = 1
        reactance = splu(sparse.csc_array(network + 1e-6 * sparse.eye_array(len(at_bus)))).solve(at_bus)[buses]
        inertia_s, gain_pu = np.array([(machine.inertia_s, machine.gain_pu) for machine in self.grid.machines]).T
        # Inertia shares the loss out at first, and the governors later.
        pickup = ~self.trips * (inertia_s / inertia_s.sum() + gain_pu / (gain_pu.sum() or 1))
        change = pickup / pickup.sum(axis=1, keepdims=True) - self.lost_mw / self.lost_mw.sum(axis=1, keepdims=True)
        return ((change @ reactance) * change).sum(axis=1)

    def _weakening(self, network: sparse.csc_array, buses: Array) -> Array:
        """How much further the worst bus would sag if every load and infeed drew its size in reactive power. It is
        high where a region loses the machines that hold its voltage."""
        grid, size = self.grid, network.shape[0]
        rows = [row for row in grid.case.rows("PQ") if row["u"]]
        drawn_pu = np.bincount([grid.bus_index[label(r["bus"])] for r in rows], [abs(r["p0"]) for r in rows], size)
        data = machine_rows(grid.case)
        admittance_pu = np.array([data[m.idx]["Sn"] / data[m.idx]["xd1"] for m in grid.machines]) / grid.case.base_mva

        def sag_pu(running: Array) -> Array:
            sources = sparse.diags_array(np.bincount(buses, admittance_pu * running, size))
            return splu(sparse.csc_array(network + sources)).solve(drawn_pu)

        before_pu = sag_pu(np.ones(len(buses)))
        return np.array([(sag_pu(~trips) - before_pu).max() for trips in self.trips])

    def pick(self, count: int, earlier: Sequence[Scenario]) -> list[Scenario]:
        """The losses that are closest to the size, strain the network least and repeat the earlier ones least."""
        seen, names = {_content(scenario) for scenario in earlier}, {scenario.name.casefold() for scenario in earlier}
        times_lost = Counter(idx for scenario in earlier for idx in scenario.trip)
        used = np.array([times_lost[machine.idx] for machine in self.grid.machines], dtype=float)
        free = (name for k in numbers(1) if (name := f"loss-{100 * self.imbalance:g}-{k}") not in names)
        found: list[Scenario] = []
        left = np.ones(self.size, dtype=bool)
        while len(found) < count and left.any():
            repeated = self.lost_mw @ used / (self.target_mw * max(used.max(), 1))
            # Rounded, so that the last digits of a sum cannot change the choice.
            cost = (self.strain + _REPEAT_COST * repeated).round(6)
            for row in (row for row in np.lexsort((cost, self.tier)) if left[row]):
                left[row] = False
                if _content(scenario := self._scenario(row)) not in seen:
                    seen.add(_content(scenario))
                    found.append(replace(scenario, name=next(free)))
                    used += self.lost_mw[row] > 0
                    break
        return found

    def _scenario(self, row: int) -> Scenario:
        machines, digits = self.grid.machines, Context(prec=4, rounding=ROUND_DOWN)
        partial = np.flatnonzero(self.lost_mw[row] * ~self.trips[row])
        lose_mw = {machines[i].bus: float(digits.create_decimal(float(self.lost_mw[row, i]))) for i in partial}
        return Scenario("", [machines[i].idx for i in np.flatnonzero(self.trips[row])], lose_mw=lose_mw)


def _content(scenario: Scenario) -> object:
    return frozenset(scenario.trip), frozenset(scenario.lose_mw.items()), frozenset(scenario.open), scenario.area

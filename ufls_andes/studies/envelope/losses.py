"""Losses of whole units in one condition: all of them, a sample, or those near a given one."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ufls_andes.model.grid import Grid
from ufls_andes.model.scenario import Event, Scenario, resolve

Loss = frozenset[str]
"""The idx of the units that trip."""

# Up to this many sets are listed, and a sample is taken from the list.
_LISTED = 2000
_TRIES = 30
# A unit under this share of the net load, such as a condenser, is no loss of generation.
_LEAST = 1e-5
_NAME_LENGTH = 48


class Losses:
    """The sets of running units whose output is at most `imbalance_max` of the net load, and that leave a machine."""

    def __init__(self, grid: Grid, imbalance_max: float) -> None:
        net_mw = float(grid.gross_mw.sum() - grid.der_mw.sum())
        self.grid, self.most_mw = grid, imbalance_max * net_mw * (1 + 1e-9)
        self.output_mw = {u.idx: u.p_mw for u in grid.units if _LEAST * net_mw < u.p_mw <= self.most_mw}
        self._machines = frozenset(machine.idx for machine in grid.machines)
        self._buses = frozenset(grid.bus_index)

    def mw(self, loss: Loss) -> float:
        return sum(self.output_mw[idx] for idx in sorted(loss))

    def count(self, most: int) -> int:
        """How many there are, or `most` if there are more."""
        smallest_mw = np.cumsum(sorted(self.output_mw.values()))
        # Every subset of the smallest units that fit together is one.
        if 2 ** int((smallest_mw <= self.most_mw).sum()) > 2 * most + 2:
            return most
        return sum(1 for _ in islice(self._all(), most))

    def choose(self, count: int, rng: np.random.Generator, avoid: Collection[Loss] = ()) -> tuple[list[Loss], bool]:
        """All but those to avoid, or `count` of them spread evenly over the imbalance; and whether that is all."""
        most = max(_LISTED, 4 * count)
        listed = list(islice((loss for loss in self._all() if loss not in avoid), most + 1))
        if len(listed) <= count:
            found = listed
        elif len(listed) <= most:
            found = self._spread(listed, count, rng)
        else:
            found = self._drawn(count, rng, avoid, listed)
        return sorted(found, key=lambda loss: (self.mw(loss), sorted(loss))), len(listed) <= count

    def near(self, loss: Loss, count: int, rng: np.random.Generator, avoid: Collection[Loss]) -> list[Loss]:
        """Losses with one unit more, fewer or exchanged. Half are the closest in size, as a stall lies in a narrow
        range of it; the rest are drawn."""
        inside, outside = sorted(loss), [idx for idx in self.output_mw if idx not in loss]
        out_mw, in_mw = (np.array([*(self.output_mw[idx] for idx in side), 0.0]) for side in (inside, outside))
        steps_mw = (in_mw[None, :] - out_mw[:, None]).ravel()
        allowed = np.flatnonzero(self.mw(loss) + steps_mw <= self.most_mw)
        closest = allowed[np.argsort(np.abs(steps_mw[allowed]), kind="stable")]
        found: dict[Loss, None] = {}
        for moves, enough in ((closest, count // 2), (rng.permutation(allowed), count)):
            for out, into in (divmod(int(move), len(in_mw)) for move in moves):
                if len(found) >= enough:
                    break
                other = loss.difference(inside[out : out + 1]).union(outside[into : into + 1])
                if other != loss and other not in avoid and self._is_loss(other):
                    found[other] = None
        return list(found)

    def event(self, loss: Loss) -> Event:
        trip = [idx for idx in self.output_mw if idx in loss]
        name = "+".join(trip)
        if len(name) > _NAME_LENGTH or not all(char.isalnum() or char in "+_-." for char in name):
            name = f"{len(trip)}-units-{hashlib.sha256('|'.join(trip).encode()).hexdigest()[:8]}"
        event = resolve(self.grid, Scenario(name, trip))
        # On a large grid, a set of buses for each event would outweigh all else.
        return replace(event, buses=self._buses) if len(event.buses) == len(self._buses) else event

    def _is_loss(self, loss: Loss) -> bool:
        return bool(loss) and not self._machines <= loss

    def _all(self) -> Iterator[Loss]:
        units = sorted(self.output_mw.items(), key=lambda unit: unit[1])
        waiting: list[tuple[Loss, float, int]] = [(frozenset(), 0.0, 0)]
        while waiting:
            loss, lost_mw, first = waiting.pop()
            for number in range(first, len(units)):
                idx, mw = units[number]
                if lost_mw + mw > self.most_mw:
                    break
                if self._is_loss(larger := loss | {idx}):
                    yield larger
                    waiting.append((larger, lost_mw + mw, number + 1))

    def _targets_mw(self, count: int, rng: np.random.Generator) -> Iterable[float]:
        """One in each of `count` equal ranges, from the top down. The first is the limit itself, which a standard
        asks for."""
        return ((np.arange(count, 0, -1) - np.append(0, rng.random(count - 1))) * self.most_mw / count).tolist()

    def _spread(self, listed: Sequence[Loss], count: int, rng: np.random.Generator) -> list[Loss]:
        order = rng.permutation(len(listed))
        sizes_mw, found = np.array([self.mw(listed[i]) for i in order]), []
        for target_mw in self._targets_mw(count, rng):
            found.append(listed[order[nearest := int(np.abs(sizes_mw - target_mw).argmin())]])
            sizes_mw[nearest] = np.inf
        return found

    def _drawn(self, count: int, rng: np.random.Generator, avoid: Collection[Loss], spare: list[Loss]) -> list[Loss]:
        """Units are taken in random order where they fit, until the loss is near its target. The order leans to
        large units by a random degree, or nearly every loss would be of many small ones."""
        names, outputs_mw = list(self.output_mw), list(self.output_mw.values())
        reach = min(1.0, sum(outputs_mw) / self.most_mw)
        width_mw, found = self.most_mw * min(max(0.5 / count, 0.005), 0.05), dict[Loss, None]()
        for target_mw in self._targets_mw(count, rng):
            # Where a size has too few losses, the target moves up.
            for attempt in range(_TRIES):
                left_mw, taken = reach * (target_mw + (self.most_mw - target_mw) * (attempt / _TRIES) ** 3), []
                order = np.argsort(rng.exponential(size=len(names)) / np.power(outputs_mw, 2 * rng.random()))
                for number in order.tolist():
                    if outputs_mw[number] <= left_mw:
                        taken.append(names[number])
                        if (left_mw := left_mw - outputs_mw[number]) < width_mw:
                            break
                if self._is_loss(loss := frozenset(taken)) and loss not in avoid and loss not in found:
                    found[loss] = None
                    break
        others = (spare[i] for i in rng.permutation(len(spare)) if spare[i] not in found)
        return [*found, *islice(others, count - len(found))]

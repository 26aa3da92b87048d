"""Sets of units to lose: all of them, a sample, or those near a given one."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

Loss = frozenset[str]
"""The idx of the units that trip."""

# Up to this many sets are listed, and a sample is then taken from the list.
_MOST_LISTED = 2000
# How often a draw is repeated when it gives a loss that is taken already.
_TRIES = 30
_ROUNDING = 1e-9


class Losses:
    """The sets of units whose sizes sum to 1 at most, and that leave a machine running.

    A unit's size is its output over the most MW that may be lost. A sample spreads evenly from `smallest` to 1.
    """

    def __init__(self, sizes: Mapping[str, float], machines: Collection[str], smallest: float = 0.0) -> None:
        self.sizes = {idx: size for idx, size in sizes.items() if size <= 1 + _ROUNDING}
        self._machines = frozenset(machines)
        self._smallest = smallest

    def size(self, loss: Loss) -> float:
        return sum(self.sizes[idx] for idx in sorted(loss))

    def all(self, most: int, avoid: Collection[Loss] = ()) -> list[Loss] | None:
        """Every loss but those to avoid, the smallest first; or None if there are more than `most`."""
        # Every subset of the smallest units that fit together is a loss, which spares counting them.
        fit_together = int((np.cumsum(sorted(self.sizes.values())) <= 1).sum())
        if 2**fit_together > 2 * (most + len(avoid)) + 2:
            return None
        listed = list(islice((loss for loss in self._each() if loss not in avoid), most + 1))
        return self._by_size(listed) if len(listed) <= most else None

    def sample(self, count: int, rng: np.random.Generator, avoid: Collection[Loss] = ()) -> list[Loss]:
        """One loss near a random size in each of `count` equal ranges, the smallest first."""
        shares = (np.arange(count, 0, -1) - rng.random(count)) / max(count, 1)
        targets = (self._smallest + (1 - self._smallest) * shares).tolist()
        listed = self.all(max(_MOST_LISTED, 4 * count), avoid)
        if listed is not None:
            return self._by_size(self._nearest(listed, targets, rng))

        # A draw ends this close to its target: half a range, and neither too fine nor too coarse.
        closeness = float(np.clip(0.5 / max(count, 1), 0.005, 0.05))
        drawn: dict[Loss, None] = {}
        for target in targets:
            for attempt in range(_TRIES):
                # Where a size has too few losses, the target moves up.
                loss = self.near_size(target + (1 - target) * (attempt / _TRIES) ** 3, rng, closeness)
                if loss and loss not in avoid and loss not in drawn:
                    drawn[loss] = None
                    break
        return self._by_size(list(drawn))

    def near_size(self, target: float, rng: np.random.Generator, closeness: float = 0.005) -> Loss:
        """Units are taken in random order where they fit under the target; it may be that none does. The order leans
        to large units by a random degree, or nearly every loss would be of many small ones."""
        names = list(self.sizes)
        sizes = list(self.sizes.values())
        order = np.argsort(rng.exponential(size=len(names)) / np.power(sizes, 2 * rng.random()))
        room = target * min(sum(sizes), 1.0)
        machines_left = set(self._machines)
        taken = []
        for number in order.tolist():
            if sizes[number] <= room + _ROUNDING and machines_left != {names[number]}:
                taken.append(names[number])
                machines_left.discard(names[number])
                room -= sizes[number]
                if room < closeness:
                    break
        return frozenset(taken)

    def neighbours(self, loss: Loss, count: int, rng: np.random.Generator, avoid: Collection[Loss]) -> list[Loss]:
        """Losses with one unit more, fewer or exchanged. Half are the closest in size, as a stall lies in a narrow
        range of it; the rest are drawn."""
        inside = sorted(loss)
        outside = [idx for idx in self.sizes if idx not in loss]
        # The last entry of each stands for no unit.
        sizes_out = np.array([*(self.sizes[idx] for idx in inside), 0.0])
        sizes_in = np.array([*(self.sizes[idx] for idx in outside), 0.0])
        changes = (sizes_in[None, :] - sizes_out[:, None]).ravel()
        allowed = np.flatnonzero(self.size(loss) + changes <= 1 + _ROUNDING)
        closest = allowed[np.argsort(np.abs(changes[allowed]), kind="stable")]

        chosen: dict[Loss, None] = {}
        for moves, enough in ((closest, count // 2), (rng.permutation(allowed), count)):
            for move in moves.tolist():
                if len(chosen) >= enough:
                    break
                leaving, joining = divmod(move, len(sizes_in))
                other = loss.difference(inside[leaving : leaving + 1]).union(outside[joining : joining + 1])
                if other != loss and other not in avoid and self._is_loss(other):
                    chosen[other] = None
        return list(chosen)

    def _is_loss(self, loss: Loss) -> bool:
        return bool(loss) and not self._machines <= loss

    def _each(self) -> Iterator[Loss]:
        units = sorted(self.sizes, key=self.sizes.__getitem__)
        waiting: list[tuple[Loss, float, int]] = [(frozenset(), 0.0, 0)]
        while waiting:
            loss, size, first = waiting.pop()
            for number in range(first, len(units)):
                larger_size = size + self.sizes[units[number]]
                if larger_size > 1 + _ROUNDING:
                    break
                larger = loss | {units[number]}
                if self._is_loss(larger):
                    yield larger
                    waiting.append((larger, larger_size, number + 1))

    def _nearest(self, listed: Sequence[Loss], targets: Sequence[float], rng: np.random.Generator) -> list[Loss]:
        shuffled = [listed[number] for number in rng.permutation(len(listed))]
        sizes = np.array([self.size(loss) for loss in shuffled])
        chosen = []
        for target in targets[: len(listed)]:
            nearest = int(np.abs(sizes - target).argmin())
            chosen.append(shuffled[nearest])
            sizes[nearest] = np.inf
        return chosen

    def _by_size(self, losses: Sequence[Loss]) -> list[Loss]:
        return sorted(losses, key=lambda loss: (round(self.size(loss), 9), sorted(loss)))

"""The best single design on the AC-aware predictions of all scenarios."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ufls_andes.designs.robust import variants
from ufls_andes.designs.robust.arming import Arming, Design
from ufls_andes.designs.robust.sketch import Sketch, merit, mix
from ufls_andes.designs.robust.slopes import Slopes
from ufls_andes.designs.robust.step import IDLE_COST, Step, Trust
from ufls_andes.designs.robust.trial import Settings, Target, Trial
from ufls_andes.designs.robust.variants import AS_SET, Variant
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme

# The search assumes relays a little worse than their tolerance, because the prediction is not exact.
_WIDER_HZ = 0.005
_INTERPOLATED = 12
_GENERATIONS = 50
_FIRST_TRUST = Trust(share=0.03, threshold_hz=0.03, move_cost=0.0)

Case = tuple[int, Variant]
"""A target's number, and a variant of the relays."""


@dataclass(frozen=True, eq=False)
class Proposal:
    design: Design
    score: float
    """The objective, with the costs of limits missed and of knife edges."""
    objective: float
    nadir_hz: float
    miss_hz: float
    """By how much it misses its tightest limit and the margin on it; negative if it keeps all."""
    timed_out: bool = False
    cases: tuple[Case, ...] = ()
    """Sampled variants that had to join the search."""


@dataclass(frozen=True, eq=False)
class Search:
    arming: Arming
    targets: tuple[Target, ...]
    concentration: float
    """The most that a stage may take at any place, as a multiple of an even spread."""
    move_cost: float
    """What a move from one place to another must gain: moves cost accuracy, once ANDES has run a design."""
    cases: tuple[Case, ...] = ()

    @cached_property
    def _variants(self) -> list[Variant]:
        options = self.arming.limits.options
        fixed = [v for v in variants.confirmed(options) + variants.sampled(options) if v.seed is None]
        return [replace(v, offset_hz=v.offset_hz + _WIDER_HZ * np.sign(v.offset_hz)) for v in fixed]

    @cached_property
    def _sizes(self) -> Array:
        """Target by interpolated loss. Most lie near full size, where a ladder is likeliest to stall."""
        each = -(-_INTERPOLATED // len(self.targets))
        depth = np.linspace(0.2, 1, each * len(self.targets)).reshape(each, -1).T
        return 1.02 - 0.65 * depth**2

    @cached_property
    def _trials(self) -> list[tuple[Target, Variant]]:
        found = [(target, variant) for target in self.targets for variant in (AS_SET, *self._variants)]
        found += [(self.targets[j], variant) for j, variant in self.cases if j < len(self.targets)]
        return found + [
            (t.scaled(size), AS_SET) for t, own in zip(self.targets, self._sizes, strict=True) for size in own
        ]

    def sketch(self, seed: int, known: Sequence[Design | Scheme] = ()) -> Design:
        """A fresh start, from a search over the whole ladder that begins with the known ones."""
        pool_mw = mix(self.arming, self.targets, self.concentration)
        sketch = Sketch(self.arming, self.targets, self._variants, self._sizes, pool_mw)
        return sketch.search(seed, _GENERATIONS, [sketch.genes_of(*self._ladder(start)) for start in known]).design

    def _ladder(self, start: Design | Scheme) -> tuple[Array, Array]:
        if isinstance(start, Design):
            return start.thresholds_hz, self.arming.gross_mw @ start.taken
        return self.arming.ladder_of(start)

    def _assess(self, design: Design, beat: float = np.inf) -> tuple[Proposal, list[Slopes]] | None:
        """None as soon as it is clear that the score is not under `beat`."""
        settings, slopes = Settings.of(self.arming, design), []
        score = IDLE_COST * settings.gross_mw.sum() / self.arming.demand_mw
        for target, variant in sorted(self._trials, key=lambda case: not (case[0].weight and case[1] == AS_SET)):
            slopes.append(own := Slopes(Trial(target, variant, settings)))
            score += own.trial.objective + own.trial.penalty + (own.knife_cost * own.armed_mw).sum()
            if score >= beat:
                return None
        real = [own.trial for own in slopes if own.target.size == 1]
        nadir_hz, miss_hz = min(trial.nadir_hz for trial in real), max(trial.closest_hz for trial in real)
        return Proposal(
            design, float(score), sum(t.objective for t in real), nadir_hz, miss_hz, cases=self.cases
        ), slopes

    def assess(self, design: Design) -> Proposal:
        assessed = self._assess(design)
        assert assessed is not None
        return assessed[0]

    def polish(self, start: Design, steps: int, usable: bool) -> Proposal | None:
        """Solve the MILP about a design, replay its answer, keep it if it is better, and repeat.

        `usable` says that the start already keeps the limits on settings, so it can be the result.
        """
        deadline = time.monotonic() + self.arming.limits.options.time_limit_s
        now, slopes = self._assess(start) or (None, [])
        best, step, timed_out = now if usable else None, None, False
        trust, worth = replace(_FIRST_TRUST, move_cost=self.move_cost), merit(self.arming, self.targets)
        for _ in range(steps):
            assert now is not None
            step = step or Step(self.arming, now.design, slopes, self.concentration, worth)
            design = step.solve(trust, max(deadline - time.monotonic(), 0.1 * self.arming.limits.options.time_limit_s))
            timed_out |= step.timed_out
            if design is None or timed_out and best is not None:
                break
            if best is not None and _moved(self.arming, design, now.design) < 1e-4:
                break
            if (better := self._assess(design, np.inf if best is None else best.score - 1e-5)) is None:
                trust = Trust(trust.share / 3, trust.threshold_hz / 3 - 1e-3, 4 * trust.move_cost + 0.1)
                trust = replace(trust, threshold_hz=max(trust.threshold_hz, 0))
                continue
            gain = np.inf if best is None else best.score - better[0].score
            (now, slopes), step = better, None
            best = now
            if gain < 0.002 * best.score and best.miss_hz <= 1e-3:
                break
        return best and replace(best, timed_out=timed_out)

    def harden(self, proposal: Proposal, steps: int) -> Proposal:
        """Bring into the search the sampled variants that fail, worst first, and polish again."""
        search = self
        options = self.arming.limits.options
        for _ in range(2):
            settings = Settings.of(self.arming, proposal.design)
            cases = [
                (j, v)
                for j in range(len(self.targets))
                for v in variants.confirmed(options) + variants.sampled(options)
            ]
            misses = {c: Trial(self.targets[c[0]], c[1], settings).closest_hz for c in cases if c not in search.cases}
            # Half the margin is enough for a variant that the search need not see.
            failing = sorted(
                (c for c in misses if misses[c] > self.targets[c[0]].margin_hz / 2), key=lambda c: -misses[c]
            )
            if not failing or proposal.miss_hz > 0.02:
                break
            search = replace(search, cases=(*search.cases, *failing[:6]))
            proposal = search.polish(proposal.design, steps, usable=True) or proposal
        return proposal


def _moved(arming: Arming, one: Design, other: Design) -> float:
    shares = arming.gross_mw @ np.abs(one.taken - other.taken) / arming.demand_mw
    return float(shares.sum() + np.abs(one.thresholds_hz - other.thresholds_hz).sum())

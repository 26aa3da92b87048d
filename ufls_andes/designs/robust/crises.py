"""Troubles as needs that a fit can meet.

Shedding early, near a sagging bus or on the short side of a strained tie, helps far more than it does elsewhere. Probes
measure that, and a crisis then asks for so much help, wherever and however early the design finds it. That holds only
near the scheme on which it was measured, so each step measures again the crises that it loses or that hold it back.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ufls_andes.designs.robust.anchors import Anchor, anchor_of
from ufls_andes.designs.robust.blocks import Blocks
from ufls_andes.designs.robust.forecast import FLOOR, Forecast
from ufls_andes.designs.robust.probes import Remedy, remedy_for, timing, where_it_sags
from ufls_andes.designs.robust.swing import sample_times_s
from ufls_andes.designs.robust.troubles import Trouble, brinks, survives, trouble_in
from ufls_andes.designs.sampling import evenly_spaced
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Array
from ufls_andes.model.scheme import Scheme
from ufls_andes.runs.table import Assess, Run, Runs

# A step measures so many of the crises that it loses, and so many of those that it survives.
_MOST_LOST = 40
_MOST_SURVIVED = 12
# Of the lost ones, so many have failed before, and so many are new and required. That leaves room for new drawn ones.
_MOST_LOST_AGAIN = 20
_MOST_LOST_REQUIRED = 10
# A crisis holds a scheme back if that gives less than this share more help than it asks for.
BINDING_SHARE = 0.12
# A breakdown asks for this share more help than was just enough, or than was not.
_CUSHION_SHARE = 0.03
# Its cost rises with the help that is short, on a scale of at least this share.
_LEAST_SCALE_SHARE = 0.1
# A probed run speaks for others whose trouble comes within this factor of its time.
_ALIKE_TIMES = 1.4


@dataclass(frozen=True, eq=False)
class Crisis:
    """The worth of each block that is shed, times its timing, must reach `amount`."""

    anchor: Anchor
    trouble: Trouble
    remedy: Remedy
    worth: Array
    """By block."""
    amount: float = 0.0
    scale: float = 1.0
    """By how much the settings that failed were short of it."""
    stands_for: float = 1.0
    """So many runs were lost for each that was measured."""
    penalty: float = 0.0

    @property
    def until_s(self) -> float:
        return self.remedy.until_share * self.trouble.at_s

    @property
    def ramp_s(self) -> float:
        return self.remedy.ramp_share * self.trouble.at_s

    @property
    def worth_by_load(self) -> Array:
        return self.remedy.worth_per_mw * self.anchor.contingency.condition.grid.gross_mw


@dataclass(frozen=True, eq=False)
class MeanVoltage:
    """The same for the lowest final voltage, in pu, as a mean over the typical runs."""

    worth: Array
    amount: float
    scale: float


class Crises(dict[Contingency, Crisis]):
    """A step may probe `most_probed` runs. `forecast_of` makes a forecast from anchors."""

    def __init__(
        self, blocks: Blocks, assess: Assess, forecast_of: Callable[[Sequence[Anchor]], Forecast], most_probed: int
    ) -> None:
        self._blocks = blocks
        self._assess = assess
        self._forecast_of = forecast_of
        self._most_probed = most_probed
        self._probed: list[tuple[Contingency, Trouble, Remedy]] = []
        self._under_baseline: dict[Contingency, Run] = {}

    def learn(self, runs: Runs, troubled: Sequence[tuple[Run, Trouble]], baseline_runs: Runs) -> None:
        """From one scheme's runs. `baseline_runs` are in the contingencies that are `troubled`."""
        self._under_baseline.update((run.contingency, run) for run in baseline_runs)
        lost = self._most_telling(troubled)
        self._learn_sudden([*(run for run, trouble in lost if not trouble.is_steady), *self._holding_back(runs)])
        steady = [(run, trouble) for run, trouble in lost if trouble.is_steady]
        for crisis in self._described(steady):
            had = self._help(crisis, [crisis.anchor.run.scheme])[0]
            short_pu = crisis.trouble.short_pu
            self[crisis.anchor.contingency] = replace(crisis, amount=had + short_pu, scale=short_pu)

        for run, _ in lost:
            if run.contingency in self:
                self[run.contingency] = replace(self[run.contingency], stands_for=len(troubled) / len(lost))

    def _most_telling(self, troubled: Sequence[tuple[Run, Trouble]]) -> list[tuple[Run, Trouble]]:
        """Those that have failed before; then those that the study requires, and the rest, both early and late."""
        by_time = sorted(troubled, key=lambda pair: pair[1].at_s)
        known = [pair for pair in by_time if pair[0].contingency in self]
        new = [pair for pair in by_time if pair[0].contingency not in self]
        required = [pair for pair in new if pair[0].contingency.kind != "uncertain"]
        drawn = [pair for pair in new if pair[0].contingency.kind == "uncertain"]
        chosen = evenly_spaced(known, _MOST_LOST_AGAIN) + evenly_spaced(required, _MOST_LOST_REQUIRED)
        return chosen + evenly_spaced(drawn, _MOST_LOST - len(chosen))

    def _holding_back(self, runs: Runs) -> list[Run]:
        """The runs that the scheme survives, with the least help to spare by their crises."""
        spare_shares = {}
        for run in runs:
            crisis = self.get(run.contingency)
            if crisis and not crisis.trouble.is_steady and survives(run, self._under_baseline[run.contingency]):
                spare = self._help(crisis, [run.scheme])[0] - crisis.amount
                spare_shares[run] = spare / max(abs(crisis.amount), 1e-9)
        tightest = sorted(spare_shares, key=spare_shares.__getitem__)[:_MOST_SURVIVED]
        return [run for run in tightest if spare_shares[run] < BINDING_SHARE]

    def _learn_sudden(self, runs: Sequence[Run]) -> None:
        found = brinks(runs, self._under_baseline, self._assess)
        on_the_brink = []
        for brink in found:
            if brink.lost and (trouble := trouble_in(brink.lost, self._under_baseline[brink.lost.contingency])):
                on_the_brink.append((brink.lost, trouble))
        described = {crisis.anchor.contingency: crisis for crisis in self._described(on_the_brink)}

        for run, brink in zip(runs, found, strict=True):
            crisis = described.get(run.contingency) or self.get(run.contingency)
            if crisis is None:
                continue
            had, enough = self._help(crisis, [run.scheme, brink.enough])
            if survives(run, self._under_baseline[run.contingency]):
                amount = min(_cushioned(enough), had)
            else:
                amount = _cushioned(max(enough, had))
            scale = max(amount - had, _LEAST_SCALE_SHARE * abs(amount), 1e-9)
            self[run.contingency] = replace(crisis, amount=amount, scale=scale)

    def _described(self, troubled: Sequence[tuple[Run, Trouble]]) -> list[Crisis]:
        """Without their amounts as yet."""
        in_full = self._assess([(run.scheme, run.contingency) for run, _ in troubled], keep="traces")
        located = []
        for run, (_, trouble) in zip(in_full, troubled, strict=True):
            assert run.result.response is not None
            if trouble.cause == "breakdown":
                trouble = replace(trouble, bus=where_it_sags(run.result.response))
            located.append((run, trouble))

        for run, trouble in evenly_spaced(self._worth_probing(located), self._most_probed):
            self._probe(run, trouble)
        crises = []
        for run, trouble in located:
            remedy = self._likest_remedy(run.contingency, trouble) or self._probe(run, trouble)
            by_load = remedy.worth_per_mw * run.contingency.condition.grid.gross_mw
            by_block = by_load[self._blocks.load] * self._blocks.demand_share
            crises.append(Crisis(self._anchor(run, remedy), trouble, remedy, by_block))
        return crises

    def _worth_probing(self, troubled: Sequence[tuple[Run, Trouble]]) -> list[tuple[Run, Trouble]]:
        """By time. What helps a bus's steady state is much the same in every run, and is measured once."""
        known = {_place(contingency, trouble) for contingency, trouble, _ in self._probed}
        steady = {_place(run.contingency, trouble): (run, trouble) for run, trouble in troubled if trouble.is_steady}
        chosen = [pair for place, pair in steady.items() if place not in known]
        chosen += [(run, trouble) for run, trouble in troubled if not trouble.is_steady]
        return sorted(chosen, key=lambda pair: pair[1].at_s)

    def _probe(self, run: Run, trouble: Trouble) -> Remedy:
        remedy = remedy_for(run, trouble, self._blocks, self._assess)
        self._probed.append((run.contingency, trouble, remedy))
        return remedy

    def _likest_remedy(self, contingency: Contingency, trouble: Trouble) -> Remedy | None:
        """Of those for its cause in its island; the newest, where they are alike."""

        def unlikeness(probed: tuple[Contingency, Trouble, Remedy]) -> tuple[bool, float, bool]:
            other_contingency, other, _ = probed
            times_apart = max(other.at_s / trouble.at_s, trouble.at_s / other.at_s, _ALIKE_TIMES)
            return other.bus != trouble.bus, times_apart, other_contingency != contingency

        of_its_kind = [
            (other_contingency, other, remedy)
            for other_contingency, other, remedy in reversed(self._probed)
            if (other_contingency.island, other.cause) == (contingency.island, trouble.cause)
        ]
        return min(of_its_kind, key=unlikeness)[2] if of_its_kind else None

    def _anchor(self, run: Run, remedy: Remedy) -> Anchor:
        """The relays that matter see their own buses, where frequency may dip long before the mean does."""
        response, grid = run.result.response, run.contingency.condition.grid
        assert response is not None
        worth = (remedy.worth_per_mw * grid.gross_mw).clip(0) + 1e-12
        column = {bus: number for number, bus in enumerate(response.buses[: response.load_buses])}
        inside = np.flatnonzero(run.contingency.event.has_load)
        weights = np.bincount([column[grid.loads[i].bus] for i in inside], worth[inside], len(column))
        times_s = sample_times_s(self._blocks.limits.standard.duration_s)
        return anchor_of(run, self._blocks.relief, times_s, response.judged_hz @ weights / weights.sum())

    def _help(self, crisis: Crisis, schemes: Sequence[Scheme]) -> list[float]:
        forecast = self._forecast_of([crisis.anchor])
        rows = forecast.exact(np.zeros(1, dtype=int), np.zeros(FLOOR + 1), 0.0)
        helps = []
        for scheme in schemes:
            prediction, taken = forecast.predict_scheme(rows.swings, rows.anchor, scheme)
            counts = timing(prediction.opens_s[:, 0], crisis.until_s, crisis.ramp_s)
            helps.append(float(counts @ taken @ crisis.worth_by_load))
        return helps


def _cushioned(amount: float) -> float:
    return amount + _CUSHION_SHARE * abs(amount)


def _place(contingency: Contingency, trouble: Trouble) -> tuple[str, str, str]:
    return contingency.island, trouble.cause, trouble.bus

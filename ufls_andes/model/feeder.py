"""Feeders: the parts of a load that a programme arms whole."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Self

from ufls_andes.model.grid import Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme


@dataclass(frozen=True)
class RelaySetting:
    """What is dialled into a relay. The fields are those of `Relay`."""

    threshold_hz: float
    pickup_s: float
    breaker_s: float
    block_pu: float = 0.0
    block_export: bool = False
    rocof_min_hz_per_s: float = 0.0
    rocof_max_hz_per_s: float = 0.0

    @classmethod
    def of(cls, relay: Relay) -> Self:
        return cls(**{field.name: getattr(relay, field.name) for field in fields(cls)})

    @property
    def step(self) -> tuple[float, float]:
        """Sorts stages in the order that they act. Fast relays of one threshold are one stage, whatever their delay."""
        return (self.pickup_s if self.pickup_s >= ANTI_STALL_S else 0.0), -self.threshold_hz


@dataclass(frozen=True)
class Feeder:
    """A part of a load that one breaker disconnects whole. Its MW are those of the study's [grid]."""

    load: str
    name: str
    gross_mw: float
    der_mw: float = 0.0
    cost: float = 1.0
    critical: bool = False
    owner: str = ""
    setting: RelaySetting | None = None
    """None where it is not armed."""

    def shares(self, grid: Grid) -> tuple[float, float]:
        """Of its load's demand and DER, which it keeps in every condition. `grid` is the one that its MW refer to."""
        load = grid.loads[grid.load_index[self.load]]
        share = min(self.gross_mw / load.gross_mw, 1.0)
        return share, min(self.der_mw / load.der_mw, 1.0) if load.der_mw else share

    def moved(self, grid: Grid, other: Grid) -> Self:
        """The same feeder at another operating point."""
        (share, der_share), load = self.shares(grid), other.loads[other.load_index[self.load]]
        return replace(self, gross_mw=share * load.gross_mw, der_mw=der_share * load.der_mw)


def scheme_of(name: str, feeders: Iterable[Feeder], grid: Grid) -> Scheme:
    """The armed feeders as relays, one for each load and setting, with the stages numbered in the order they act."""
    groups: dict[tuple[str, RelaySetting, str], list[Feeder]] = defaultdict(list)
    for feeder in feeders:
        if feeder.setting:
            # The export block looks at the flow of one feeder, so such feeders cannot share a relay.
            groups[feeder.load, feeder.setting, feeder.name if feeder.setting.block_export else ""].append(feeder)
    numbers = {step: n for n, step in enumerate(sorted({setting.step for _, setting, _ in groups}), 1)}
    relays = [
        _relay(members, setting, str(numbers[setting.step]), grid)
        for (_, setting, _), members in sorted(
            groups.items(), key=lambda group: (group[0][1].step, grid.load_index[group[0][0]])
        )
    ]
    return Scheme(name, tuple(relays))


def _relay(members: Sequence[Feeder], setting: RelaySetting, stage: str, grid: Grid) -> Relay:
    share, der_share = (min(sum(column), 1.0) for column in zip(*(f.shares(grid) for f in members), strict=True))
    return Relay(
        members[0].load,
        fraction=share,
        stage=stage,
        der_fraction=None if abs(der_share - share) < 1e-12 else der_share,
        feeders=tuple(feeder.name for feeder in members if feeder.name),
        **asdict(setting),
    )

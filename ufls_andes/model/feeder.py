"""Feeders: the parts of a load that a programme arms whole."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Self

import numpy as np

from ufls_andes.errors import raise_all, unknown
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import ANTI_STALL_S, Relay, Scheme
from ufls_andes.names import some

EXISTING = "existing"
DER_UNSAID = "The settings do not say how much DER is behind the relays"
DER_ASSUMED = "Each is assumed to shed the same share of the DER as of the demand."
"""The name, in the results, of the programme that the feeder table holds."""
# A fraction may be rounded to three decimals, and a feeder's MW to 1 %.
_ROUNDING, _ROUNDING_SHARE = 5e-4, 0.01
_SAME_SHARE = 1e-9
_SPARES = 10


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
    curve: tuple[tuple[float, float], ...] = ()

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
    breaker_s: float | None = None
    """Of a feeder that is not armed, where the table gives it."""
    details: tuple[tuple[str, str], ...] = ()
    """The heading and the text of each of the table's own columns, such as a substation. They are only passed on."""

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
    armed = (feeder for members in groups.values() for feeder in members)
    return Scheme(name, tuple(relays), feeder_mw=_feeder_mw(armed))


def _feeder_mw(feeders: Iterable[Feeder]) -> dict[tuple[str, str], tuple[float, float]]:
    return {(feeder.load, feeder.name): (feeder.gross_mw, feeder.der_mw) for feeder in feeders if feeder.name}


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


def blocks_of(scheme: Scheme, grid: Grid, load_max_share: float) -> tuple[Feeder, ...]:
    """Where only relays are known: a feeder for each, and spare ones of a like size up to `load_max_share`."""
    relays: dict[str, list[Relay]] = defaultdict(list)
    for relay in (relay for relay in scheme.relays if relay.fraction):
        relays[relay.load].append(relay)
    usual = float(np.median([relay.fraction for own in relays.values() for relay in own] or [1.0]))
    feeders = []
    for load in grid.loads:
        own = relays[load.idx]
        for number, relay in enumerate(own, 1):
            name = "+".join(relay.feeders) or f"block {number}"
            mw = relay.fraction * load.gross_mw, relay.der_share * load.der_mw
            feeders.append(Feeder(load.idx, name, *mw, setting=RelaySetting.of(relay)))
        armed, armed_der = sum(r.fraction for r in own), sum(r.der_share for r in own)
        share = max([relay.fraction for relay in own] or [usual])
        for number in range(1, min(int((load_max_share - armed) / share + 1e-9), _SPARES) + 1):
            der_mw = share / (1 - armed) * max(1 - armed_der, 0) * load.der_mw
            feeders.append(Feeder(load.idx, f"spare {number}", share * load.gross_mw, der_mw))
    return tuple(feeders)


def checked(scheme: Scheme, feeders: Sequence[Feeder], grid: Grid, where: str) -> Scheme:
    """The scheme with the DER that the feeder table puts behind its relays, or InputError with all that contradicts
    that table. Its notes say what is assumed about the DER."""
    scheme.check(grid, where)
    known: dict[str, dict[str, Feeder]] = defaultdict(dict)
    for feeder in feeders:
        known[feeder.load][feeder.name.casefold()] = feeder
    problems, relays = [*_armed_twice(scheme), *_critical_load(scheme, known, grid)], []
    for relay in scheme.relays:
        own, faults = known[relay.load], []
        # `blocks_of` makes one feeder of a relay's several.
        if (block := "+".join(relay.feeders)).casefold() in own:
            relay = replace(relay, feeders=(block,))
        members = [own[name.casefold()] for name in relay.feeders if name.casefold() in own]
        if feeders and len(members) < len(relay.feeders):
            names = [feeder.name for feeder in own.values()]
            faults = [unknown("feeder", name, names) for name in relay.feeders if name.casefold() not in own]
        elif members:
            whole = _relay(members, RelaySetting.of(relay), relay.stage, grid)
            faults = [f"feeder {feeder.name} is critical" for feeder in members if feeder.critical]
            faults += _other_amounts(relay, whole, grid)
            der_fraction = whole.der_fraction if relay.der_fraction is None else relay.der_fraction
            relay = replace(relay, feeders=whole.feeders, der_fraction=der_fraction)
        problems += [f"load {relay.load}, stage {relay.stage}: {text}" for text in faults]
        relays.append(relay)
    raise_all(f"{where}: {text}" for text in problems)
    scheme = replace(scheme, relays=tuple(relays), feeder_mw=scheme.feeder_mw | _feeder_mw(feeders))
    return _with_der(scheme, feeders, grid)


def _with_der(scheme: Scheme, feeders: Sequence[Feeder], grid: Grid) -> Scheme:
    """For the relays that say neither how much DER they shed, nor which feeders of the table."""
    listed: dict[str, list[Feeder]] = defaultdict(list)
    for feeder in feeders:
        listed[feeder.load].append(feeder)
    places: dict[str, list[int]] = defaultdict(list)
    for place, relay in enumerate(scheme.relays):
        places[relay.load].append(place)
    relays = list(scheme.relays)
    from_table: list[str] = []
    assumed: list[str] = []
    for idx in (idx for idx in places if grid.loads[grid.load_index[idx]].der_mw):
        own = [relays[place] for place in places[idx]]
        if not any(relay.der_fraction is None and not (relay.feeders and listed[idx]) for relay in own):
            continue
        der_shares = _der_shares(own, listed[idx], grid) if listed[idx] else [relay.der_share for relay in own]
        uneven = False
        for place, relay, der_share in zip(places[idx], own, der_shares, strict=True):
            if abs(der_share - relay.der_share) > _SAME_SHARE:
                relays[place] = replace(relay, der_fraction=der_share)
                uneven = True
        (from_table if uneven else assumed).append(idx)
    notes = list(scheme.notes)
    if from_table:
        notes.append(f"{DER_UNSAID} of {some(from_table)}, so that is taken from the study's feeder table.")
    if assumed:
        notes.append(f"{DER_UNSAID} of {some(assumed)}. {DER_ASSUMED}")
    return replace(scheme, relays=tuple(relays), notes=tuple(dict.fromkeys(notes)))


def _der_shares(relays: Sequence[Relay], feeders: Sequence[Feeder], grid: Grid) -> list[float]:
    """Of one load's DER, for each of its relays. One that does not say draws its demand from the feeders that it most
    likely is: those armed at its setting, then those of its size, those armed otherwise, and any that can be armed."""
    share, der_share = np.array([feeder.shares(grid) for feeder in feeders]).T
    named = {name for relay in relays for name in relay.feeders}
    armable = np.array([not feeder.critical and feeder.name not in named for feeder in feeders])
    armed = armable & np.array([feeder.setting is not None for feeder in feeders])
    silent = [relay for relay in relays if relay.der_fraction is None and not relay.feeders]

    def at_its_setting(relay: Relay) -> Array:
        step = RelaySetting.of(relay).step
        return armable & np.array([feeder.setting is not None and feeder.setting.step == step for feeder in feeders])

    def of_its_size(relay: Relay) -> Array:
        return armable & (np.abs(share - relay.fraction) <= _ROUNDING + _ROUNDING_SHARE * share)

    free = np.ones(len(feeders))
    wanted = [relay.fraction for relay in silent]
    drawn_der = [0.0] * len(silent)
    for likely in (at_its_setting, of_its_size, lambda _: armed, lambda _: armable):
        for number, relay in enumerate(silent):
            offered = free * likely(relay)
            taken = offered * min(wanted[number] / max(offered @ share, _SAME_SHARE), 1.0)
            free -= taken
            wanted[number] -= taken @ share
            drawn_der[number] += taken @ der_share
    # What is still wanted lies on the part of the load that the table does not list.
    unlisted_density = max(1 - der_share.sum(), 0) / max(1 - share.sum(), _ROUNDING)
    drawn = np.array(drawn_der) + unlisted_density * np.array(wanted)
    room = max(1 - sum(relay.der_share for relay in relays if relay not in silent), 0)
    shares = iter(drawn * min(room / max(drawn.sum(), _SAME_SHARE), 1.0))
    return [float(next(shares)) if relay in silent else relay.der_share for relay in relays]


def _armed_twice(scheme: Scheme) -> Iterator[str]:
    stages: dict[tuple[str, str], str] = {}
    for relay in scheme.relays:
        for name in relay.feeders:
            if (key := (relay.load, name.casefold())) in stages:
                yield f"load {relay.load}: feeder {name} is armed twice, in stages {stages[key]} and {relay.stage}"
            stages[key] = relay.stage


def _critical_load(scheme: Scheme, known: dict[str, dict[str, Feeder]], grid: Grid) -> Iterator[str]:
    """Rows that name no feeders arm a critical one too, if the rest of the load is too small for them."""
    armed = np.bincount(scheme.load_numbers(grid), scheme.column("fraction"), len(grid.loads))
    for idx in dict.fromkeys(relay.load for relay in scheme.relays if not relay.feeders):
        critical = [feeder for feeder in known[idx].values() if feeder.critical]
        rest, share = 1 - sum(feeder.shares(grid)[0] for feeder in critical), armed[grid.load_index[idx]]
        if critical and share > rest + _ROUNDING:
            names = ", ".join(feeder.name for feeder in critical[:10])
            yield f"load {idx}: {share:.1%} is armed, but only {rest:.1%} is not on critical feeders ({names})"


def _other_amounts(relay: Relay, whole: Relay, grid: Grid) -> Iterator[str]:
    load = grid.loads[grid.load_index[relay.load]]
    for name, given, share, load_mw in (
        ("fraction", relay.fraction, whole.fraction, load.gross_mw),
        ("der_fraction", relay.der_fraction, whole.der_share, load.der_mw),
    ):
        if given is not None and load_mw and abs(given - share) > _ROUNDING + _ROUNDING_SHARE * share:
            yield (
                f"{name} {given:g} is {given * load_mw:.1f} MW, but its feeders ({', '.join(whole.feeders[:10])}) "
                f"have {share * load_mw:.1f} MW, which is {share:.4f}"
            )

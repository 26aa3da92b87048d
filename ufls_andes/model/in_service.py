"""A scheme's relays as they stand in one condition: which of them have failed, and which restore their load."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ufls_andes.errors import InputError
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.model.variant import Variant
from ufls_andes.names import some
from ufls_andes.options.grid import GridOptions, RelayChoice
from ufls_andes.options.simulation import Restoration


def _choices(options: GridOptions) -> dict[str, RelayChoice]:
    """By the place where each is stated."""
    return {
        f"grid.{key}[{number}]": choice
        for key in ("restoration", "failed_relays")
        for number, choice in enumerate(getattr(options, key), 1)
    }


def named_feeders(options: GridOptions) -> list[frozenset[str]]:
    """For each choice that names any."""
    return [_folded(choice.feeders) for choice in _choices(options).values() if choice.feeders]


def _folded(names: Sequence[str]) -> frozenset[str]:
    return frozenset(name.strip().casefold() for name in names)


def choice_problems(grid: Grid) -> Iterator[str]:
    """Feeders and stages belong to a scheme; `unmatched` tells of those."""
    for where, choice in _choices(grid.options).items():
        for name in choice.loads or ():
            if len(grid.load_names.candidates(name)) != 1:
                yield f"{where}: {grid.load_names.problem(name)}"
    for number, rule in enumerate(grid.options.restoration, 1):
        for text in Restoration(threshold_hz=rule.threshold_hz, delay_s=rule.delay_s).problems((), grid.nominal_hz):
            yield f"grid.restoration[{number}]: {text}"


def unmatched(scheme: Scheme, grid: Grid) -> Iterator[str]:
    """What the grid's options name, and this scheme has no relay for."""
    for where, choice in _choices(grid.options).items():
        relays = list(compress(scheme.relays, chosen(choice, scheme, grid)))
        feeders = _folded([name for relay in relays for name in relay.feeders])
        loads = {relay.load for relay in relays}
        stages = {relay.stage for relay in relays}
        missing = [f"load {name}" for name in choice.loads or () if grid.load_names.resolve(name) not in loads]
        missing += [f"feeder {name}" for name in choice.feeders or () if not _folded([name]) <= feeders]
        missing += [f"stage {name}" for name in choice.stages or () if name not in stages]
        if missing:
            yield f"{where} finds no relay for {some(missing)}"


def chosen(choice: RelayChoice, scheme: Scheme, grid: Grid) -> Array:
    """Which relays it names. One of several feeders counts if any is named."""
    is_chosen = np.ones(len(scheme.relays), dtype=bool)
    if choice.loads is not None:
        loads = set(grid.load_names.resolve_all(choice.loads))
        is_chosen &= np.array([relay.load in loads for relay in scheme.relays], dtype=bool)
    if choice.stages is not None:
        is_chosen &= np.array([relay.stage in choice.stages for relay in scheme.relays], dtype=bool)
    if choice.feeders is not None:
        feeders = _folded(choice.feeders)
        is_chosen &= np.array([bool(feeders & _folded(relay.feeders)) for relay in scheme.relays], dtype=bool)
    return is_chosen


def in_service(scheme: Scheme, grid: Grid) -> Scheme:
    """Without the relays that have failed. Feeders that fare differently get a relay each."""
    scheme = divided(scheme, grid)
    if not grid.options.failed_relays:
        return scheme
    return replace(scheme, relays=tuple(compress(scheme.relays, ~failed(scheme, grid))))


def failed(scheme: Scheme, grid: Grid) -> Array:
    """Which relays of a scheme that is `divided` have failed."""
    has_failed = np.zeros(len(scheme.relays), dtype=bool)
    for choice in grid.options.failed_relays:
        named_mw = scheme.gross_mw(grid) * chosen(choice, scheme, grid)
        has_failed |= ~Variant(failing_share=choice.share).working(named_mw)
    return has_failed


def divided(scheme: Scheme, grid: Grid) -> Scheme:
    """So that no relay has both a feeder that a choice names, and one that it does not."""
    named = named_feeders(grid.options)
    if not named:
        return scheme
    return replace(scheme, relays=tuple(part for relay in scheme.relays for part in _parts(relay, named, scheme)))


def _parts(relay: Relay, named: Sequence[frozenset[str]], scheme: Scheme) -> Iterator[Relay]:
    alike: dict[tuple[bool, ...], list[str]] = defaultdict(list)
    for feeder in relay.feeders:
        alike[tuple(_folded([feeder]) <= names for names in named)].append(feeder)
    if len(alike) < 2:
        yield relay
        return
    if any((relay.load, feeder) not in scheme.feeder_mw for feeder in relay.feeders):
        raise InputError(
            f"{scheme.name}: the study names only some of the feeders {some(relay.feeders)}, which share a relay of "
            f"load {relay.load}. To divide it, give their MW in a feeder table (design.feeders)."
        )

    def total_mw(feeders: Sequence[str]) -> Array:
        return np.sum([scheme.feeder_mw[relay.load, feeder] for feeder in feeders], axis=0)

    whole_mw, whole_der_mw = total_mw(relay.feeders)
    for feeders in alike.values():
        part_mw, part_der_mw = total_mw(feeders)
        share = float(part_mw / whole_mw)
        der_share = float(part_der_mw / whole_der_mw) if whole_der_mw else share
        yield replace(
            relay, feeders=tuple(feeders), fraction=share * relay.fraction, der_fraction=der_share * relay.der_share
        )


def restorations(scheme: Scheme, grid: Grid, of_study: Restoration | None) -> list[Restoration | None]:
    """For each relay that is in service, what closes it again. `of_study` is that of [simulation]."""
    restored: list[Restoration | None] = [None] * len(scheme.relays)
    if of_study:
        of_study.check(grid.load_index, grid.nominal_hz)
        restored = [of_study if of_study.loads is None or r.load in of_study.loads else None for r in scheme.relays]
    for rule in reversed(grid.options.restoration):
        restoration = Restoration(threshold_hz=rule.threshold_hz, delay_s=rule.delay_s)
        for row in np.flatnonzero(chosen(rule, scheme, grid)):
            restored[row] = restoration
    for relay, each in zip(scheme.relays, restored, strict=True):
        if each and each.threshold_hz <= relay.threshold_hz:
            raise InputError(
                f"{'simulation' if each is of_study else 'grid'}.restoration: threshold_hz {each.threshold_hz:g} must "
                f"lie above the {relay.threshold_hz:g} Hz at which stage {relay.stage} of {scheme.name} sheds"
            )
    return restored

"""Relay settings."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.model.grid import Array, Grid
from ufls_andes.model.relay_links import add_links
from ufls_andes.names import label
from ufls_andes.options.simulation import Restoration

if TYPE_CHECKING:
    import pandas as pd

MAX_DELAY_S = 200.0
MAX_RELAYS = 100_000
MAX_ROCOF_HZ_PER_S = 20.0
SUPERVISION = ("block_pu", "block_export", "rocof_min_hz_per_s", "rocof_max_hz_per_s")
# A stage that waits this long corrects a stalled frequency; it is too slow to arrest a fall.
ANTI_STALL_S = 2.0


@dataclass(frozen=True)
class Relay:
    """One stage on one load. The fields are the columns of a settings file."""

    load: str
    threshold_hz: float
    fraction: float
    pickup_s: float
    breaker_s: float
    stage: str = ""
    der_fraction: float | None = None
    """Share of the load's DER that goes with it, where that is not `fraction`."""
    block_pu: float = 0.0
    """The timer resets while the bus voltage is under this."""
    feeders: tuple[str, ...] = ()
    block_export: bool = False
    """The timer resets while the DER behind this relay exceeds its demand."""
    rocof_min_hz_per_s: float = 0.0
    """The timer resets unless frequency falls at least this fast; 0 is no such condition."""
    rocof_max_hz_per_s: float = 0.0
    """The timer resets while frequency falls faster than this; 0 is no such condition."""
    curve: tuple[tuple[float, float], ...] = ()
    """An inverse-time relay's further points under (threshold_hz, pickup_s), each as hertz and seconds."""
    shunts: tuple[str, ...] = ()
    """These lose the share that the stage sheds of its bus's demand."""
    transfer_trip: str = ""
    """A unit that trips too, `transfer_s` after the timer has run out."""
    transfer_s: float = 0.0

    @property
    def der_share(self) -> float:
        return self.fraction if self.der_fraction is None else self.der_fraction

    @property
    def is_linked(self) -> bool:
        """Whether it switches more than its load."""
        return bool(self.shunts or self.transfer_trip)

    def problems(self, nominal_hz: float) -> list[str]:
        """What makes this setting senseless on a grid of the given frequency."""
        found = []
        if not 0.85 * nominal_hz <= self.threshold_hz < nominal_hz:
            found.append(
                f"threshold_hz {self.threshold_hz:g} is no under-frequency setting on a {nominal_hz:g} Hz "
                f"grid; it must lie from {0.85 * nominal_hz:g} Hz up to nominal"
            )
        for name, share in (("fraction", self.fraction), ("der_fraction", self.der_fraction or 0.0)):
            if not 0 <= share <= 1:
                hint = f"; for a percentage write {share:g}% or {share / 100:g}" if 1 < share <= 100 else ""
                found.append(f"{name} {share:g} must lie between 0 and 1{hint}")
        for name, most_s in (("pickup_s", MAX_DELAY_S), ("breaker_s", ANTI_STALL_S), ("transfer_s", MAX_DELAY_S)):
            delay_s = getattr(self, name)
            if not 0 <= delay_s < most_s:
                hint = f"; if that is milliseconds, write {delay_s / 1000:g}" if delay_s > 0 else ""
                found.append(f"{name} {delay_s:g} must be at least 0 and under {most_s:g} seconds{hint}")
        if not 0 <= self.block_pu < 1:
            found.append(f"block_pu {self.block_pu:g} must be at least 0 and under 1")
        for name in ("rocof_min_hz_per_s", "rocof_max_hz_per_s"):
            if not 0 <= (rate := getattr(self, name)) <= MAX_ROCOF_HZ_PER_S:
                found.append(f"{name} {rate:g} is a rate of fall, and must lie from 0 to {MAX_ROCOF_HZ_PER_S:g} Hz/s")
        if 0 < self.rocof_max_hz_per_s <= self.rocof_min_hz_per_s:
            found.append("rocof_min_hz_per_s must lie under rocof_max_hz_per_s, or the relay can never trip")
        hertz = [self.threshold_hz, *(hz for hz, _ in self.curve), 0.0]
        if len(self.curve) > 3 or (np.diff(hertz[: 2 * len(self.curve) + 1]) >= 0).any():
            found.append("curve has up to three points, whose frequencies fall from threshold_hz and stay above 0")
        if self.curve and not all(0 < s < MAX_DELAY_S for s in (self.pickup_s, *(s for _, s in self.curve))):
            found.append(f"with a curve, pickup_s and its times must be above 0 and under {MAX_DELAY_S:g} seconds")
        if self.is_linked and (self.curve or any(getattr(self, name) for name in SUPERVISION)):
            found.append("a relay with shunts or a transfer_trip can have no curve and no supervision")
        return found


def excess(relays: Sequence[Relay], grid: Grid) -> list[str]:
    """Say so if the relays of one load shed more than it has."""
    idx = relays[0].load
    shares = {"fraction": math.fsum(relay.fraction for relay in relays)}
    if grid.loads[grid.load_index[idx]].der_mw and any(relay.der_fraction is not None for relay in relays):
        shares["der_fraction"] = math.fsum(relay.der_share for relay in relays)
    return [
        f"the {name} values of load {idx} sum to {share:g}, more than the whole load"
        for name, share in shares.items()
        if share > 1 + 1e-6
    ]


def curve_text(curve: Sequence[tuple[float, float]]) -> str:
    return " | ".join(f"{float(hz)!r} Hz {float(delay_s)!r} s" for hz, delay_s in curve)


def _joined(names: Sequence[str]) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter="|", lineterminator="").writerow(names)
    return text.getvalue()


@dataclass(frozen=True)
class Scheme:
    """A named set of relays. Relays without a stage name are numbered by delay and falling threshold."""

    name: str
    relays: tuple[Relay, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)
    omitted: tuple[str, ...] = field(default=(), compare=False)
    """Frequency relays in the scheme's file that we cannot model. While there are any, it cannot pass."""
    files: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    """SHA-256 of the file that it was read from, by name."""
    feeder_mw: dict[tuple[str, str], tuple[float, float]] = field(default_factory=dict, compare=False, repr=False)
    """The demand and DER of its feeders, by load and name, where a table gave them. They divide a relay."""

    def __post_init__(self) -> None:
        def key(relay: Relay) -> tuple[bool, float, float]:
            return relay.pickup_s >= ANTI_STALL_S, -relay.threshold_hz, relay.pickup_s

        taken = {relay.stage for relay in self.relays}
        free = (str(n) for n in range(1, 2 * len(self.relays) + 2) if str(n) not in taken)
        names = {k: next(free) for k in sorted({key(r) for r in self.relays if not r.stage})}
        relays = tuple(r if r.stage else replace(r, stage=names[key(r)]) for r in self.relays)
        object.__setattr__(self, "relays", relays)

    @cached_property
    def has_links(self) -> bool:
        return any(relay.is_linked for relay in self.relays)

    def column(self, name: str) -> Array:
        return np.array([getattr(relay, name) for relay in self.relays], dtype=float)

    def load_numbers(self, grid: Grid) -> Array:
        return np.array([grid.load_index[relay.load] for relay in self.relays], dtype=int)

    def gross_mw(self, grid: Grid) -> Array:
        return self.column("fraction") * grid.gross_mw[self.load_numbers(grid)]

    def der_mw(self, grid: Grid) -> Array:
        return self.column("der_share") * grid.der_mw[self.load_numbers(grid)]

    def shifted(self, offset_hz: float | Array) -> "Scheme":
        """The same relays with their thresholds off by one amount, or by one each."""
        thresholds = self.column("threshold_hz") + offset_hz
        relays = (replace(r, threshold_hz=float(hz)) for r, hz in zip(self.relays, thresholds, strict=True))
        return replace(self, relays=tuple(relays))

    def check(self, grid: Grid, where: str = "") -> None:
        """Raise InputError unless every relay makes sense on `grid`."""
        problems = []
        by_load = defaultdict(list)
        for relay in self.relays:
            faults = [f"load {relay.load}: {text}" for text in relay.problems(grid.nominal_hz)]
            if relay.load not in grid.load_index:
                faults.append(unknown("load", relay.load, grid.load_index))
            if not faults:
                by_load[relay.load].append(relay)
            problems += faults
        problems += [text for relays in by_load.values() for text in excess(relays, grid)]
        problems += self._unknown_links(grid) if self.has_links else []
        raise_all(f"{where or self.name}: {text}" for text in problems)

    def _unknown_links(self, grid: Grid) -> list[str]:
        """Only [grid] can tell, since a condition has lost the units that are off in it."""
        if grid.origin is None:
            return []
        cases = (grid.origin.source.case, grid.case)
        known = {label(row.get("idx")) for case in cases for rows in case.tables.values() for row in rows}
        known.update(["", *grid.unit_names])
        shunts = {idx for relay in self.relays for idx in relay.shunts} - known
        units = {relay.transfer_trip for relay in self.relays} - known
        return [
            *(unknown("shunt", idx, grid.shunt_names) for idx in sorted(shunts)),
            *(unknown("unit", idx, grid.unit_names) for idx in sorted(units)),
        ]

    def to_frame(self, grid: Grid | None = None) -> "pd.DataFrame":
        """One row a relay. With the grid, each row also has its bus, name and MW."""
        import pandas as pd

        names = ["load", "threshold_hz", "fraction", "pickup_s", "breaker_s", "stage"]
        if any(relay.der_fraction is not None for relay in self.relays):
            names.append("der_fraction")
        names += [name for name in SUPERVISION if self.column(name).any()]
        frame = pd.DataFrame({name: [getattr(relay, name) for relay in self.relays] for name in names})
        if "block_export" in names:
            frame["block_export"] = ["yes" if relay.block_export else "no" for relay in self.relays]
        if any(relay.curve for relay in self.relays):
            frame["curve"] = [curve_text(relay.curve) for relay in self.relays]
        if any(relay.feeders for relay in self.relays):
            frame["feeders"] = [_joined(relay.feeders) for relay in self.relays]
        if any(relay.shunts for relay in self.relays):
            frame["shunts"] = [_joined(relay.shunts) for relay in self.relays]
        if any(relay.transfer_trip for relay in self.relays):
            frame["transfer_trip"] = [relay.transfer_trip for relay in self.relays]
            frame["transfer_s"] = self.column("transfer_s")
        if grid is not None:
            loads = [grid.loads[i] for i in self.load_numbers(grid)]
            frame["bus"] = [load.bus for load in loads]
            frame["bus_name"] = [grid.buses[grid.bus_index[load.bus]].name for load in loads]
            if grid.source.psse_ids:
                frame["load_id"] = [load.psse_id for load in loads]
            frame["name"] = [load.name for load in loads]
            frame["area"] = [grid.buses[grid.bus_index[load.bus]].area for load in loads]
            frame["gross_mw"] = self.gross_mw(grid).round(4)
            frame["net_mw"] = (self.gross_mw(grid) - self.der_mw(grid)).round(4)
        return frame

    def add_to(self, system: Any) -> None:
        """Add these relays to an `andes.System` that was loaded with `setup=False`."""
        add_scheme(system, self)


def add_scheme(system: Any, scheme: Scheme, restorations: Sequence[Restoration | None] = ()) -> None:
    """Importing this package has given every System the UFLS model. `restorations` has that of each relay."""
    if system.is_setup:
        raise InputError("ANDES takes no new devices after setup(); load the case with setup=False")
    loads = {label(idx): idx for idx in system.PQ.uid}
    raise_all(
        f"{scheme.name}: {text}"
        for relay in scheme.relays
        for text in relay.problems(float(system.config.freq))
        + ([] if relay.load in loads else [unknown("load", relay.load, loads)])
    )
    for relay, restoration in zip_longest(scheme.relays, restorations):
        row = {
            "pq": loads[relay.load],
            "name": f"{relay.load} stage {relay.stage}",
            "threshold_hz": relay.threshold_hz,
            "fraction": relay.fraction,
            "der_fraction": relay.der_fraction,
            "pickup_s": relay.pickup_s,
            "breaker_s": relay.breaker_s,
            "block_pu": relay.block_pu,
            "block_export": int(relay.block_export),
            "rocof_min_hz_per_s": relay.rocof_min_hz_per_s,
            "rocof_max_hz_per_s": relay.rocof_max_hz_per_s,
        }
        for point, (hz, delay_s) in enumerate(relay.curve, 1):
            row |= {f"curve{point}_hz": hz, f"curve{point}_s": delay_s}
        if restoration:
            row |= {"restore_hz": restoration.threshold_hz, "restore_s": restoration.delay_s}
        system.add("UFLS", row)
    add_links(system, scheme.relays)

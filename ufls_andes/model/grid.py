"""A grid at its operating point. Identifiers are ANDES `idx` values as text."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ufls_andes.model.identity import Identity, Kind, Names
from ufls_andes.names import label
from ufls_andes.options.grid import GridOptions
from ufls_andes.options.pandapower import PandapowerOptions

Array = NDArray[Any]
Row = dict[str, Any]
Tables = dict[str, list[Row]]
Level = Literal["error", "warning", "assumption", "repair", "note"]
_SETTINGS = ("under_hz", "over_hz", "pickup_s")
_SHUNTS = ("Shunt", "ShuntSw", "ShuntTD")


@dataclass(frozen=True)
class Finding:
    """Something wrong, doubtful, assumed or repaired in a case, and the machines that it touches."""

    level: Level
    code: str
    message: str
    machines: tuple[str, ...] = ()
    inertia_share: float | None = None
    response_share: float | None = None

    def __str__(self) -> str:
        if self.inertia_share is None or self.response_share is None:
            return self.message
        return (
            f"{self.message} It touches {self.inertia_share:.0%} of the inertia and "
            f"{self.response_share:.0%} of the governor response."
        )


@dataclass(frozen=True, repr=False)
class Case:
    """The recipe for an ANDES system: its input tables and configuration. Unlike a System, it pickles."""

    tables: Tables
    config: dict[str, dict[str, Any]]

    @property
    def nominal_hz(self) -> float:
        return float(self.config["System"]["freq"])

    @property
    def base_mva(self) -> float:
        return float(self.config["System"]["mva"])

    def rows(self, *models: str) -> list[Row]:
        return [row for model in models for row in self.tables.get(model, [])]

    def copy(self) -> "Case":
        tables = {model: [dict(row) for row in rows] for model, rows in self.tables.items()}
        return Case(tables, {section: dict(keys) for section, keys in self.config.items()})

    def digest(self) -> str:
        text = json.dumps([self.tables, self.config], sort_keys=True, default=str)
        return hashlib.sha256(text.encode()).hexdigest()


@dataclass(frozen=True, repr=False)
class Source:
    """A case as it was read, before any power flow."""

    name: str
    case: Case
    findings: tuple[Finding, ...] = ()
    files: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each input file, by name."""
    psse_ids: dict[str, str] = field(default_factory=dict)
    """The PSS/E load ID of each PQ, which ANDES drops."""
    psse_groups: dict[str, tuple[int, int, int]] = field(default_factory=dict)
    """Each PQ's own owner, zone and area, which need not be those of its bus."""
    baseload: dict[str, int] = field(default_factory=dict)
    """PSS/E's baseload flags that are not 0, by the idx of the static unit."""
    identities: dict[Kind, dict[str, Identity]] = field(default_factory=dict)
    """Of the static units, loads, shunts and branches, by idx. A reader gives those that only its file tells."""
    unit_types: dict[str, str] = field(default_factory=dict)
    """What the file says that a static unit is, such as "wind"."""
    redispatched: bool = False
    """Whether its loading is no longer the file's, so that its set points may not suit it."""


@dataclass(frozen=True, repr=False)
class Origin:
    """What a grid was made from, for the conditions that restate some of it."""

    source: Source
    """As it was read, with its offline units."""
    case: str | None
    """None where it was an object."""
    addfile: str | None
    der: Any
    """A table's path, beta by load, or None."""
    pandapower: PandapowerOptions | None


@dataclass(frozen=True)
class Bus:
    idx: str
    name: str
    kv: float
    area: str
    """The case's own number, or empty where it gives none. So is `zone`."""
    cluster: int
    """Electrically close buses share a cluster. In a small grid each bus is its own."""
    zone: str = ""
    island: int = 0
    """The AC islands of the case are numbered from 0, by falling demand."""


@dataclass(frozen=True)
class Branch:
    idx: str
    bus1: str
    bus2: str
    susceptance_pu: float
    p1_mw: float
    """Power that enters the branch at bus1."""
    p2_mw: float
    transformer: bool


@dataclass(frozen=True)
class Load:
    idx: str
    name: str
    bus: str
    gross_mw: float
    der_mw: float = 0.0
    psse_id: str = "1"
    motor_mw: float = 0.0
    """The part of `gross_mw` that induction motors draw."""

    @property
    def beta(self) -> float:
        return self.der_mw / self.gross_mw


@dataclass(frozen=True)
class Machine:
    """A running synchronous machine. Per-unit values are on the system base."""

    idx: str
    name: str
    bus: str
    p_mw: float
    inertia_s: float
    """M = 2H."""
    damping_pu: float
    gain_pu: float
    """The governor's steady-state gain K; zero without a governor."""
    lag_s: float
    slack: bool = False
    static: str = ""
    """The idx of its PV or Slack."""


@dataclass(frozen=True)
class Plant:
    """A running inverter plant, or a constant infeed such as a negative load. A raw file's DC links arrive as constant
    infeeds, summed by bus, so their two ends are not paired."""

    idx: str
    """What a scenario calls it: `device`, or "group:device" where a machine or another plant has that idx too."""
    bus: str
    p_mw: float
    group: str
    """The ANDES group or model in which `device` is its idx."""
    device: str
    static: str = ""
    """The idx of its PV or Slack, if it has one."""


@dataclass(frozen=True)
class UnmodelledRelay:
    """A frequency relay of the case whose action no simulation has."""

    name: str
    bus: str | None
    """Where it measures; None is at every load."""
    under_hz: float
    over_hz: float
    pickup_s: float


@dataclass(frozen=True, repr=False)
class Grid:
    """A checked case with its solved operating point. `loads` are the running loads of positive demand."""

    source: Source
    """The case with the study's changes, from which other operating points start."""
    options: GridOptions
    case: Case
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...]
    machines: tuple[Machine, ...]
    findings: tuple[Finding, ...] = ()
    plants: tuple[Plant, ...] = ()
    origin: Origin | None = None
    """Only a study's [grid] keeps it."""

    @property
    def units(self) -> tuple[Machine | Plant, ...]:
        """All that a scenario can trip."""
        return (*self.machines, *self.plants)

    @property
    def name(self) -> str:
        return self.source.name

    @property
    def nominal_hz(self) -> float:
        return self.case.nominal_hz

    @cached_property
    def digest(self) -> str:
        """Of all that decides a run here: the case, and what the options say of the load-shedding relays."""
        of_relays = (self.options.restoration, self.options.failed_relays)
        if any(of_relays):
            return hashlib.sha256(repr((self.case.digest(), of_relays)).encode()).hexdigest()
        return self.case.digest()

    @cached_property
    def unmodelled_relays(self) -> tuple[UnmodelledRelay, ...]:
        return tuple(
            UnmodelledRelay(r["name"], None if r["bus"] is None else label(r["bus"]), *(r[name] for name in _SETTINGS))
            for r in self.case.rows("FreqWatch")
            if r["u"]
        )

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.idx: i for i, bus in enumerate(self.buses)}

    @cached_property
    def load_index(self) -> dict[str, int]:
        return {load.idx: i for i, load in enumerate(self.loads)}

    @cached_property
    def unit_names(self) -> Names:
        """Of `units`."""
        identities = {}
        for unit in self.units:
            if isinstance(unit, Machine) or unit.static:
                identities[unit.idx] = self._identity("unit", unit.static, unit.bus)
            elif unit.group != "StaticLoad":
                identities[unit.idx] = self._identity("infeed", unit.device, unit.bus)
            elif unit.device in self.source.identities.get("load", {}):
                identities[unit.idx] = self._identity("load", unit.device, unit.bus)
            else:  # A unit with no model that stands as a negative load.
                identities[unit.idx] = self._identity("unit", unit.device.removeprefix("unit_"), unit.bus)
        return Names("running unit", identities)

    @cached_property
    def load_names(self) -> Names:
        return Names("load", {load.idx: self._identity("load", load.idx, load.bus) for load in self.loads})

    @cached_property
    def shunt_names(self) -> Names:
        """Of the shunts that are switched on."""
        buses = {label(row["idx"]): label(row["bus"]) for row in self.case.rows(*_SHUNTS) if row["u"]}
        return Names("shunt", {idx: self._identity("shunt", idx, bus) for idx, bus in buses.items()})

    @cached_property
    def branch_names(self) -> Names:
        return Names("closed line", {b.idx: self._identity("branch", b.idx, b.bus1, b.bus2) for b in self.branches})

    def _identity(self, kind: Kind, idx: str, *buses: str) -> Identity:
        known = self.source.identities.get(kind, {}).get(idx)
        return known or Identity(kind, buses, "", tuple(self.buses[self.bus_index[bus]].name for bus in buses))

    @cached_property
    def gross_mw(self) -> Array:
        return np.array([load.gross_mw for load in self.loads])

    @cached_property
    def der_mw(self) -> Array:
        return np.array([load.der_mw for load in self.loads])

    @cached_property
    def motor_mw(self) -> Array:
        return np.array([load.motor_mw for load in self.loads])

    def __repr__(self) -> str:
        return (
            f"Grid({self.name}: {len(self.buses)} buses, {len(self.machines)} machines, {len(self.loads)} "
            f"loads, {self.gross_mw.sum():,.0f} MW, DER {self.der_mw.sum():,.0f} MW, {self.nominal_hz:g} Hz)"
        )

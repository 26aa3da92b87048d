"""From a Case to an ANDES System."""

import logging
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from getpass import getuser
from pathlib import Path
from typing import Any

import andes
import numpy as np
from filelock import FileLock

from ufls_andes.errors import InputError, raise_all, unknown
from ufls_andes.grid import Case, label
from ufls_andes.options.simulation import Restoration
from ufls_andes.scheme import Scheme
from ufls_andes.simulator import plugin


@contextmanager
def quiet() -> Iterator[list[str]]:
    """Keep ANDES's log and NumPy's warnings from the user, and collect the log's warnings and errors."""
    said: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(" ".join(record.getMessage().split()))

    logger = logging.getLogger("andes")
    before = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [Collector()], False
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield said
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])


@cache
def blank_system() -> Any:
    """An empty System, to look up what ANDES's models are like. Do not change it."""
    plugin.register()
    # On a new machine the first System generates ANDES's code, and two processes at once corrupt it.
    with FileLock(Path(tempfile.gettempdir(), f"ufls-andes-{getuser()}.lock"), timeout=900), quiet():
        return andes.System(default_config=True, no_output=True)


def models_of(*groups: str) -> list[str]:
    return [name for group in groups for name in blank_system().groups[group].models]


def new_system(case: Case) -> Any:
    """A System that holds the case and is not yet set up. The user's andes.rc has no say in it."""
    stock, options = blank_system(), []
    for section, keys in case.config.items():
        # ANDES hashes the order of a model's keys. In a saved case, another order would make it regenerate its code.
        defaults = stock.models[section].config.as_dict() if section in stock.models else {}
        options += [f"{section}.{key}={value}" for key, value in {**defaults, **keys}.items()]
    system = andes.System(default_config=True, no_output=True, config_option=options, no_undill=True)
    plugin.reuse_code(system)
    for model, rows in case.tables.items():
        for row in rows:
            system.add(model, dict(row))
    return system


def in_use(group: Any) -> list[Any]:
    """The models of a System's group that have devices."""
    return [model for model in group.models.values() if model.n]


def raw_idx(model: Any) -> dict[str, Any]:
    """From our text form of an idx to ANDES's own, which may be a number. Takes a model or a group."""
    return {label(idx): idx for idx in model.uid}


def add_scheme(system: Any, scheme: Scheme, restoration: Restoration | None = None) -> None:
    if system.is_setup:
        raise InputError("ANDES takes no new devices after setup(); load the case with setup=False")
    plugin.register()
    plugin.attach(system)
    loads = raw_idx(system.PQ)
    raise_all(
        f"{scheme.name}: {text}"
        for relay in scheme.relays
        for text in relay.problems(float(system.config.freq))
        + ([] if relay.load in loads else [unknown("load", relay.load, loads)])
    )
    for relay in scheme.relays:
        row = {
            "pq": loads[relay.load],
            "name": f"{relay.load} stage {relay.stage}",
            "threshold_hz": relay.threshold_hz,
            "fraction": relay.fraction,
            "der_fraction": relay.der_fraction,
            "pickup_s": relay.pickup_s,
            "breaker_s": relay.breaker_s,
            "block_pu": relay.block_pu,
        }
        if restoration and (restoration.loads is None or relay.load in restoration.loads):
            if restoration.threshold_hz <= relay.threshold_hz:
                raise InputError(
                    f"simulation.restoration: threshold_hz {restoration.threshold_hz:g} must lie above the "
                    f"{relay.threshold_hz:g} Hz at which stage {relay.stage} of {scheme.name} sheds"
                )
            row |= {"restore_hz": restoration.threshold_hz, "restore_s": restoration.delay_s}
        system.add("UFLS", row)

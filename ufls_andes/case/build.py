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

from ufls_andes.model.grid import Case
from ufls_andes.names import label
from ufls_andes.plugin import registration
from ufls_andes.plugin.devices import DEVICES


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
    registration.register()
    # On a new machine the first System generates ANDES's code, and two processes at once corrupt it.
    with FileLock(Path(tempfile.gettempdir(), f"ufls-andes-{getuser()}.lock"), timeout=900), quiet():
        system = andes.System(default_config=True, no_output=True)
    registration.attach(system, DEVICES.values(), with_code=False)
    return system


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
    registration.reuse_code(system)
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

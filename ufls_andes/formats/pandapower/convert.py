"""From a pandapower net, its JSON file or its name to a case."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ufls_andes.errors import InputError, raise_all
from ufls_andes.formats.pandapower import open_net
from ufls_andes.formats.pandapower.open_net import PREFIX
from ufls_andes.formats.tables.dynamics import digest
from ufls_andes.model.grid import Source
from ufls_andes.options.pandapower import PandapowerOptions


def is_pandapower(case: object) -> bool:
    if isinstance(case, str | PathLike):
        return str(case).startswith(PREFIX) or open_net.is_net_file(Path(case))
    return open_net.is_net(case)


def read_pandapower(case: Any, options: PandapowerOptions) -> Source:
    """Solve the net in pandapower and convert it at that operating point. A net passed in is not touched."""
    files = {}
    with _quiet():
        from ufls_andes.formats.pandapower.elements import Conversion

        if open_net.is_net(case):
            name, net = str(case.get("name") or "pandapower net"), open_net.copied(case)
        elif not isinstance(case, str | PathLike):
            raise InputError(f"a case is a path, an andes.System or a pandapower net, not {type(case).__name__}")
        elif str(case).startswith(PREFIX):
            name = str(case).removeprefix(PREFIX)
            net = open_net.named(name)
        else:
            name, net, files = Path(case).name, open_net.from_file(Path(case)), digest(Path(case))
        _solve(net, name)
        converted = Conversion(net, options, name)
    return Source(name, converted.case, tuple(converted.findings), files | digest(options.dynamics))


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _solve(net: Any, name: str) -> None:
    import pandapower

    try:
        raise_all(f"{name}: {text}" for text in _problems(net))
        pandapower.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, algorithm="nr")
    except InputError:
        raise
    except pandapower.LoadflowNotConverged as error:
        raise InputError(f"{name}: pandapower's power flow does not converge; try its diagnostic(net)") from error
    except Exception as error:  # Bad tables surface as any exception inside pandapower.
        raise InputError(f"{name}: pandapower cannot solve it ({type(error).__name__}: {error})") from error


def _problems(net: Any) -> Iterator[str]:
    """Faults on which pandapower stops without saying where, or goes on."""
    import pandas as pd

    if not (isinstance(net.f_hz, int | float) and 0 < net.f_hz < 1000):
        yield f"f_hz is {net.f_hz!r}, which is no nominal frequency"
    for table, rows in net.items():
        if not isinstance(rows, pd.DataFrame) or "in_service" not in rows:
            continue
        yield from (f"{table} has the index {index} twice" for index in rows.index[rows.index.duplicated()])
        for column in rows.columns.intersection(["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]):
            for index, bus in rows[column][~rows[column].isin(net.bus.index)].items():
                yield f"{table}_{index}: its {column} {bus} is not in the bus table"
        if table in ("load", "sgen", "gen"):
            for column in rows.columns.intersection(["p_mw", "q_mvar", "vm_pu", "scaling"]):
                wrong = ~(pd.to_numeric(rows[column], errors="coerce").abs() < float("inf"))
                yield from (f"{table}_{index}: its {column} is no number" for index in rows.index[wrong])

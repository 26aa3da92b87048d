"""From a Case to an ANDES System."""

import gc
import logging
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import andes
import numpy as np

from ufls_andes import watchdog
from ufls_andes.case import bulk
from ufls_andes.model.grid import Case, Row
from ufls_andes.names import label
from ufls_andes.plugin import registration
from ufls_andes.plugin.devices import DEVICES

# The longest that ANDES may take over one power flow, initialisation or time step. It is over 100 times the usual.
HANG_S = 30.0
HANG_S_PER_DEVICE = 0.1
# ANDES's routines read the arrays of these, even if the case has no such device.
_ALWAYS_MADE = ("Bus", "Node", "Line", "Jumper", "Fortescue", "PQ", "PV", "Slack", "Output", "TimeSeries")


@contextmanager
def quiet() -> Iterator[list[str]]:
    """Keep ANDES's log and NumPy's warnings from the user, and collect the log's warnings and errors."""
    said: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(" ".join(record.getMessage().split()))

    logger = logging.getLogger("andes")
    handlers_before = logger.handlers
    propagate_before = logger.propagate
    level_before = logger.level
    logger.handlers = [Collector()]
    logger.propagate = False
    logger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield said
    finally:
        logger.handlers = handlers_before
        logger.propagate = propagate_before
        logger.setLevel(level_before)


@cache
def blank_system() -> Any:
    """An empty System with every model, to look up what they are like. Do not change it."""
    registration.register()
    with quiet():
        system = andes.System(default_config=True, no_output=True, no_undill=True)
    registration.attach(system, DEVICES.values())
    if watchdog.is_watched():
        # All that is loaded by now stays for good. Each later collection of a System would else go through it again.
        gc.freeze()
    return system


def models_of(*groups: str) -> list[str]:
    return [name for group in groups for name in blank_system().groups[group].models]


def new_system(case: Case) -> Any:
    """A System that holds the case and is not yet set up. The user's andes.rc has no say in it."""
    models = blank_system().models
    options = []
    for section, keys in case.config.items():
        # ANDES hashes the order of a model's keys. In a saved case, another order would make it regenerate its code.
        defaults = models[section].config.as_dict() if section in models else {}
        options += [f"{section}.{key}={value}" for key, value in {**defaults, **keys}.items()]
    system = System(default_config=True, no_output=True, config_option=options, no_undill=True)
    for model, rows in case.tables.items():
        system.add_table(model, rows)
    _watch_native_code(system, HANG_S + HANG_S_PER_DEVICE * sum(map(len, case.tables.values())))
    return system


def _watch_native_code(system: Any, limit_s: float) -> None:
    """ANDES's sparse solver can crash or hang on a matrix that is singular or holds NaN."""
    system.setup = watchdog.limit("setting the case up", limit_s)(system.setup)
    system.PFlow.nr_solve = watchdog.limit("solving the case's power flow", limit_s)(system.PFlow.nr_solve)
    system.TDS.init = watchdog.limit("initialising the case", limit_s)(system.TDS.init)
    system.TDS.itm_step = watchdog.limit("taking a time step of the case", limit_s)(system.TDS.itm_step)


class System(andes.System):
    """A System that makes a model only when it is asked for: by `add`, as an attribute, or from `models`.

    ANDES makes all of its hundred at once, which takes most of the time in which a small case starts. The class
    must keep its name, under which ANDES looks up the frequency and MVA base.
    """

    def _init_managers(self) -> None:
        super()._init_managers()
        self.models = _ModelsOnDemand(self)
        self.registry.import_models = lambda: None

    def __getattr__(self, name: str) -> Any:
        if name not in blank_system().models:
            raise AttributeError(f"a System has no attribute {name!r}")
        return self.models[name]

    def add(self, model_name: str, param_dict: dict[str, Any] | None = None, **kwargs: Any) -> Any:
        model_name = andes.models.model_aliases.get(model_name, model_name)
        self.make(model_name)
        return super().add(model_name, param_dict, **kwargs)

    def add_table(self, model_name: str, rows: list[Row]) -> None:
        model_name = andes.models.model_aliases.get(model_name, model_name)
        if rows and model_name in blank_system().models:
            bulk.add_devices(self.models[model_name], rows)

    def propagate_init_status(self) -> None:
        bulk.pass_statuses_down(self)

    def store_sparse_pattern(self, models: dict[str, Any]) -> None:
        bulk.store_sparse_pattern(self, models)

    def set_dae_names(self, models: dict[str, Any]) -> None:
        """The variables go without names, which only ANDES's log would show. `variable_at` finds one."""

    def setup(self) -> bool:
        for name in _ALWAYS_MADE:
            self.make(name)
        # ANDES adds the meters that devices lack while it goes through the models, when no more can be made.
        for model in list(self.models.values()):
            for finder in model.services_fnd.values():
                self.make(finder.default_model)
        return bool(super().setup())

    def make(self, name: str) -> None:
        """Make the model of this name, unless there is none or it is made, and those that it takes values from."""
        blank = blank_system()
        if name in self.models or name not in blank.models:
            return
        model = registration.add_model(self, type(blank.models[name]))
        model.evaluator = bulk.Evaluator(model)
        if self.is_setup:
            model.list2array()
        # The order of the models is that of the unknowns, and that in which they are initialised.
        _order_like(self.models, blank.models)
        _order_like(self.groups[model.group].models, blank.groups[model.group].models)
        for links in (model.idx_params, model.params_ext, model.services_ext, model.states_ext, model.algebs_ext):
            for link in links.values():
                self.make(link.model)


class _ModelsOnDemand(OrderedDict[str, Any]):
    def __init__(self, system: System) -> None:
        super().__init__()
        self._system = system

    def __missing__(self, name: str) -> Any:
        if name not in blank_system().models:
            raise KeyError(name)
        self._system.make(name)
        return self[name]


def _order_like(some: OrderedDict[str, Any], every: OrderedDict[str, Any]) -> None:
    for name in every:
        if name in some:
            some.move_to_end(name)


def in_use(group: Any) -> list[Any]:
    """The models of a System's group that have devices."""
    return [model for model in group.models.values() if model.n]


def variable_at(system: Any, address: int) -> tuple[Any, str, int]:
    """The model, the name and the device's row of a variable. The states come first, then the algebraic ones."""
    is_state = address < system.dae.n
    place = address if is_state else address - system.dae.n
    for model in system.exist.pflow_tds.values():
        variables = model.states if is_state else model.algebs
        for name, variable in variables.items() if not model._all_replaced else ():
            rows = np.flatnonzero(variable.a == place)
            if len(rows):
                return model, name, int(rows[0])
    raise LookupError(f"no variable has the address {address}")


def raw_idx(model: Any) -> dict[str, Any]:
    """From our text form of an idx to ANDES's own, which may be a number. Takes a model or a group."""
    return {label(idx): idx for idx in model.uid}

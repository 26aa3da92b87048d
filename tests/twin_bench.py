"""One System run twice, by ANDES and by the compiled time loop, with every state compared.

Each unit hangs on a line of its own from a machine so large that its speed and voltage can be set by switching.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ufls_andes.case import start
from ufls_andes.case.build import quiet
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case
from ufls_andes.model.relay import relay_table
from ufls_andes.model.response import resample
from ufls_andes.plugin.relays import PROTECTED
from ufls_andes.simulation.compiled import steps
from ufls_andes.simulation.compiled.assembly import Assembly
from ufls_andes.simulation.compiled.kernels import Point
from ufls_andes.simulation.compiled.loop import Loop
from ufls_andes.simulation.compiled.network import Network
from ufls_andes.simulation.health import SOUND, Columns
from ufls_andes.simulation.newton import speed_up

# The large machine, on the system base. Its speed follows a step in power with a lag of M / D.
_REACTANCE_PU, _DAMPING_PU, _LAG_S = 1e-5, 1e5, 0.4
FLAGS = ("zl", "zu", "zlr", "zur")


def bench_case(phases):
    """`phases` are (start, speed, voltage). Returns the case and the times at which its devices are toggled."""
    case, toggles = Case({}, {"System": {"freq": 60, "mva": 100}}), []
    add_rows(case, "Bus", [{"idx": "grid"}])
    add_rows(case, "Slack", [{"idx": "grid", "bus": "grid", "v0": 1.0}])
    machine = {"M": _LAG_S * _DAMPING_PU, "D": _DAMPING_PU, "xd1": _REACTANCE_PU}
    add_rows(case, "GENCLS", [{"idx": "grid", "bus": "grid", "gen": "grid", **machine}])
    for n, (start_s, speed_pu, volts_pu) in enumerate(phases):
        place = {"idx": f"phase{n}", "bus": "grid", "u": 0}
        add_rows(case, "LoadDER", [place | {"p0": (speed_pu - 1) * _DAMPING_PU}])
        add_rows(case, "Shunt", [place | {"b": (1 - 1 / volts_pu) / _REACTANCE_PU}])
        times_s = [start_s, *(later[0] for later in phases[n + 1 : n + 2])]
        toggles += [(time_s, model, place["idx"]) for time_s in times_s for model in ("LoadDER", "Shunt")]
    return case, sorted(toggles)


def add_unit(case, name, rating_mva, power_pu, volts_pu, line_pu):
    add_rows(case, "Bus", [{"idx": name}])
    add_rows(case, "Line", [{"idx": name, "bus1": name, "bus2": "grid", "r": 0, "x": line_pu, "Sn": rating_mva}])
    if power_pu is not None:
        unit = {"Sn": rating_mva, "p0": power_pu * rating_mva / 100, "v0": volts_pu}
        add_rows(case, "PV", [{"idx": name, "bus": name, **unit}])


def initialised(case):
    system = start.power_flow(case, "bench")
    with quiet():
        system.TDS.config.update(no_tqdm=1, criteria=0, save_every=0)
        system.TDS.init()
    return system


@dataclass
class Twins:
    system: object
    network: Network
    times_s: np.ndarray
    andes: np.ndarray
    """Time by ANDES's address, as is `compiled`. That is NaN for the variables that it has eliminated."""
    compiled: np.ndarray
    limited: dict
    """For each model, whether each flag of its limiters changed in ANDES's run."""
    points: list
    """The compiled simulator's Point now and then."""

    def errors(self, model):
        """For each state of a model, the largest difference as a share of how far that state moved."""
        found = {}
        for name, state in self.system.models[model].states.items():
            ours, theirs = self.compiled[:, state.a], self.andes[:, state.a]
            found[name] = float(np.abs(ours - theirs).max() / max(np.ptp(theirs, axis=0).max(), 1e-3))
        return found


def run_twice(case, toggles, end_s, step_s, tolerance=1e-5):
    timed = case.copy()
    add_rows(timed, "Toggle", [{"t": time_s, "model": model, "dev": idx} for time_s, model, idx in toggles])
    system, times_s, rows, seen = initialised(timed), [], [], defaultdict(list)
    parts = [(m, part) for m in system.exist.pflow_tds.values() if m.n for part in m.discrete.values()]

    def look():
        times_s.append(float(system.dae.t))
        rows.append(system.dae.xy.copy())
        for model, part in parts:
            for flag in (flag for flag in FLAGS if flag in part.export_flags):
                seen[model.class_name, f"{part.name}_{flag}"].append(getattr(part, flag).copy())
        return True

    system.TDS.config.update(tf=end_s, tstep=step_s, tol=tolerance)
    system.TDS.check_criteria = look
    speed_up(system)
    with quiet():
        assert system.TDS.run(no_summary=True), f"ANDES stopped at {system.dae.t} s"
    limited = defaultdict(dict)
    for (model, flag), values in seen.items():
        limited[model][flag] = bool(np.ptp(values, axis=0).any())

    network, own_s, own, points = _run_compiled(initialised(case), toggles, end_s, step_s, tolerance)
    # Either may have taken shorter steps. A value in the instant of a jump belongs to neither side of it.
    apart = np.abs(np.subtract.outer(own_s, [time_s for time_s, *_ in toggles])).min(axis=1) > 1e-3
    at_s = own_s[apart & (own_s > times_s[0])]
    compiled = np.where(network.number >= 0, resample(own_s, own, at_s)[:, network.number], np.nan)
    return Twins(system, network, at_s, resample(np.array(times_s), np.array(rows), at_s), compiled, limited, points)


def _run_compiled(system, toggles, end_s, step_s, tolerance):
    system.TDS.config.tol = tolerance
    watched = np.concatenate([np.arange(system.dae.n), system.dae.n + system.Bus.v.a])
    assembly = Assembly(system, watched, {})
    nothing = np.zeros(0, dtype=np.uint32)
    network = Network(assembly, watched[_exists(assembly)[watched]], nothing, {})
    everything = np.arange(network.size, dtype=np.uint32)
    sampled = steps.Watched(everything, Columns(0, 0, 0, 0), nothing, np.zeros(0), nothing, nothing)
    loop = Loop(network, sampled, 0, 0, relay_table(0), every_step=False)
    clock = loop.begin(0, assembly.numbers.switches)
    clock["jump"] = False
    for name in ("early_step_s", "usual_step_s", "late_step_s", "longest_step_s"):
        clock[name] = step_s
    times_s, rows, points = [], [], []
    for until_s in sorted({time_s for time_s, *_ in toggles} | {end_s}):
        clock["until_s"] = until_s
        while clock["now_s"] < until_s - 1e-9:
            loop.advance()
            assert loop.runs.reason[0] in (SOUND, steps.ARRIVED, steps.SAMPLES_FULL), f"stopped at {clock['now_s']} s"
            loop.runs.reason[0] = SOUND
            page_s, page = loop.take_samples(0)
            times_s += page_s.tolist()
            rows += page.tolist()
        points.append(Point(*(array.copy() for array in loop.point)))
        for _, model, idx in (toggle for toggle in toggles if toggle[0] == until_s):
            system.set_status(model, idx, 1 - system.models[model].get("u", idx))
        for name, part in assembly.parts.items():
            for status in set(PROTECTED) & set(part.code.inputs.switches):
                loop.point.switches[assembly.slots(name, status), 0] = part.model.get_inputs()[status]
        clock["jump"] = clock["stale"] = True
    return network, np.array(times_s), np.array(rows), points


def _exists(assembly):
    """Which of ANDES's variables are unknowns of the compiled equations."""
    exists = np.zeros(len(assembly.numbers.start), dtype=bool)
    for part in assembly.parts.values():
        for name in part.unknowns:
            exists[part.addresses(name)[part.live]] = True
    return exists

"""Many units of 200 MVA, each behind its own line to an infinite bus, so that one run tests them all apart."""

from dataclasses import dataclass

import numpy as np

from ufls_andes.case import start
from ufls_andes.case.build import blank_system, quiet
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case
from ufls_andes.simulation.newton import speed_up

RATING_MVA, STEP_S = 200.0, 0.1
ROUND = {"xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.25, "xq2": 0.25, "xl": 0.2, "Td10": 6}
SEXS = {"TATB": 0.1, "TB": 10, "K": 100, "TE": 0.05, "EMIN": -4, "EMAX": 5}


def values(text: str) -> dict[str, float]:
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


@dataclass(frozen=True)
class Traces:
    """Time by unit, on the unit's base."""

    times_s: np.ndarray
    output: np.ndarray
    volts: np.ndarray
    field_current: np.ndarray

    def at(self, time_s: float) -> int:
        return int(np.abs(self.times_s - time_s).argmin())


def _case(devices, base_mva, power_pu):
    case = Case({}, {"System": {"freq": 60, "mva": base_mva}})
    add_rows(case, "Bus", [{"idx": n} for n in range(len(devices) + 1)])
    add_rows(case, "Slack", [{"idx": "grid", "bus": len(devices)}])
    for n, (model, row) in enumerate(devices):
        group, place = blank_system().models[model].group, {"idx": n, "bus": n, "Sn": RATING_MVA}
        add_rows(case, "Line", [{"bus1": n, "bus2": len(devices), "x": 0.1, "Sn": RATING_MVA}])
        add_rows(case, "PV", [place | {"p0": power_pu * RATING_MVA / base_mva, "v0": 1.01}])
        machine = place | {"gen": n, "M": 8, "D": 60}
        add_rows(case, *(("GENCLS", [machine]) if group == "TurbineGov" else ("GENROU", [machine | ROUND])))
        if group in ("TurbineGov", "Exciter"):
            add_rows(case, model, [row | {"idx": n, "syn": n}])
        else:
            add_rows(case, "SEXS", [SEXS | {"idx": n, "syn": n}])
            add_rows(case, model, [row | {"idx": n, "avr": n} | ({"syn": n} if group == "Undefined" else {})])
    return case


def run(devices, phases, base_mva=100.0, power_pu=0.5):
    """`devices` are (model, parameters). `phases` are (end, the speed that governors see, the grid's voltage)."""
    system = start.power_flow(_case(devices, base_mva, power_pu), "bench")
    assert not (began := start.initialise(system)).suspects and not began.trouble, began
    system.TDS.config.update(save_every=1, tstep=STEP_S)
    speed_up(system)
    for end_s, speed_pu, volts_pu in phases:
        for governor in (model for model in system.TurbineGov.models.values() if model.n):
            governor.wref0.v[:] = 2 - speed_pu
        system.Slack.v0.v[:] = volts_pu
        system.TDS.config.tf = end_s
        with quiet():
            assert system.TDS.run(no_summary=True), f"stopped at {system.dae.t} s"
    units, series = list(range(len(devices))), system.dae.ts.y

    def of(name):
        return series[:, system.SynGen.get(name, units, "a").astype(int)]

    governed = np.array([system.models[model].group == "TurbineGov" for model, _ in devices])
    output = np.where(governed, of("tm") * base_mva / RATING_MVA, of("vf"))
    return Traces(system.dae.ts.t, output, of("v"), of("XadIfd"))


class Family:
    """Each model as given and with each parameter changed in turn; then, on another base, as given beside pairs of
    ours and ANDES's own. `others` has the second value of what is not to be halved."""

    def __init__(self, models, others, pairs, phases, power_pu=0.5):
        self.names, self.pairs = list(models), list(pairs)
        given = [(name.split()[0], values(text)) for name, text in models.items()]
        self.changed = [(name, key) for name, (_, row) in zip(models, given, strict=True) for key in row]
        changed = [(model, row | {key: others.get(key, row[key] / 2)}) for model, row in given for key in row]
        twins = [
            (model, values(f"{models[name]} {more}"))
            for (name, stock), more in pairs.items()
            for model in (name.split()[0], stock)
        ]
        twins = [(m, {k: v for k, v in row.items() if k in blank_system().models[m].params}) for m, row in twins]
        self.first = run(given + changed, phases, 100.0, power_pu)
        self.second = run(given + twins, phases[:-1], RATING_MVA, power_pu)

    def idle(self):
        """The parameters whose change did nothing, in any record of their model."""
        outputs, acts = self.first.output, {}
        for place, (name, key) in enumerate(self.changed, len(self.names)):
            moved = np.abs(outputs[:, place] - outputs[:, self.names.index(name)]).max() > 1e-5
            acts[name.split()[0], key] = acts.get((name.split()[0], key), False) or moved
        return {pair for pair, moved in acts.items() if not moved}

    def base_errors(self, time_s):
        first, second = (t.output[t.at(time_s), : len(self.names)] for t in (self.first, self.second))
        return dict(zip(self.names, np.abs(first - second), strict=True))

    def twins(self, pair, until_s):
        place = len(self.names) + 2 * self.pairs.index(pair)
        outputs = self.second.output[: self.second.at(until_s), place : place + 2]
        return (outputs - outputs[0]).T

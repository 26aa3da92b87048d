"""Many inverter plants in one System, each on a line of its own to a bus whose voltage and frequency are played back.

Every limit of the data below is reached at some time of the run.
"""

from dataclasses import dataclass

import numpy as np

from ufls_andes.case.build import new_system, quiet
from ufls_andes.case.rows import add_rows
from ufls_andes.model.grid import Case
from ufls_andes.simulation.newton import speed_up

RATING_MVA, P0, Q0, LINE_PU = 250.0, 0.6, 0.1, 0.02
OFF_PU, DIP_PU, SWELL_PU = 0.01, 0.6, 1.17
# From each time on: the frequency's offset, and the voltage.
PLAYED = {
    0.0: (0, 1),
    0.1: (-OFF_PU, 1),
    1.5: (OFF_PU, 1),
    3.0: (0, 1),
    3.5: (0, DIP_PU),
    4.0: (0, 1),
    5.0: (0, SWELL_PU),
    5.5: (0, 0.93),
}
END_S = 6.2


def values(text):
    return {name: float(value) for name, value in (pair.split("=") for pair in text.split())}


CONVERTER = values(
    "Lvplsw=1 Tg=.02 Rrpwr=1 Brkpt=.9 Zerox=.4 Lvpl1=1.1 Volim=1.1 Lvpnt1=.8 Lvpnt0=.3 Iolim=-.3 Tfltr=.02 Khv=.7 "
    "Iqrmax=3 Iqrmin=-3"
)
CONTROL = values(
    "PFFLAG=0 VFLAG=0 QFLAG=0 PQFLAG=0 Vdip=.85 Vup=1.12 Trv=.02 dbd1=-.02 dbd2=.02 Kqv=2 Iqh1=.5 Iql1=-.2 Vref0=0 "
    "Tp=.05 QMax=.15 QMin=-.05 VMAX=1.02 VMIN=.98 Kqp=.3 Kqi=1 Kvp=1 Kvi=5 Tiq=.05 dPmax=2 dPmin=-2 PMAX=1 PMIN=0 "
    "Imax=1.1 Tpord=.05"
)
WIND_CONTROL = CONTROL | values(
    "PFLAG=0 Iqfrz=.15 Thld=.4 Thld2=.6 Vref1=.9 Vq1=.5 Iq1=.3 Vq2=.7 Iq2=.5 Vq3=.8 Iq3=.7 Vq4=.9 Iq4=1 "
    "Vp1=.5 Ip1=.2 Vp2=.7 Ip2=.4 Vp3=.8 Ip3=.7 Vp4=.9 Ip4=1"
)
PLANT = values(
    "VCFlag=0 RefFlag=1 Fflag=1 Tfltr=.02 Kp=1 Ki=2 Tft=.02 Tfv=.1 Vfrz=.7 Rc=.02 Xc=.05 Kc=.04 emax=.06 emin=-.06 "
    "dbd1=-.01 dbd2=.01 Qmax=.2 Qmin=0 Kpg=.3 Kig=5 Tp=.02 fdbd1=-.001 fdbd2=.002 femax=.1 femin=-.2 Pmax=1 Pmin=0 "
    "Tg=.02 Ddn=20 Dup=15"
)
TURBINE = {
    "WTDTA1_PSSE": values("H=4 DAMP=.5 Htfrac=.8 Freq1=1.5 Dshaft=1"),
    "WTARA1_PSSE": values("Ka=.007 theta0=4"),
    "WTPTA1_PSSE": values("Kiw=25 Kpw=150 Kic=30 Kpc=3 Kcc=.1 Tp=.1 thmax=6 thmin=2 dthmax=5 dthmin=-5"),
    "WTTQA1_PSSE": values(
        "Tflag=1 Kpp=1 Kip=3 Tp=.05 Twref=3 Temax=.8 Temin=.55 p1=.2 sp1=.58 p2=.4 sp2=.72 p3=.55 sp3=.86 p4=.8 sp4=1 "
        "Tn=240"
    ),
}
DER = values(
    "PFFLAG=1 Fflag=1 PQFLAG=0 GenFlag=1 VtripFlag=1 Trv=.02 Trf=.02 dbd1=-.02 dbd2=.02 Kqv=2 Vref0=1.01 Tp=.02 "
    "Tiq=.05 Ddn=20 Dup=15 fdbd1=-.001 fdbd2=.002 femax=.1 femin=-.2 Pmax=1 Pmin=0 dPmax=2 dPmin=-2 Tpord=.02 Kpg=.3 "
    "Kig=5 Imax=1 vl0=.5 vl1=.8 vh0=1.25 vh1=1.1 tvl0=.2 tvl1=.2 tvh0=.2 tvh1=.2 Vrfrac=.4 Tg=.02 rrpwr=1 Tv=.02 "
    "Iqh1=.5 Iql1=-.2"
)
PARENT = {"REEC": "reg", "REPC": "ree", "WTDT": "ree", "WTAR": "rego", "WTPT": "rea", "WTTQ": "rep"}


@dataclass
class Played:
    system: object
    plants: dict

    @property
    def times_s(self):
        return self.system.dae.ts.t

    def trace(self, plant, model, variable):
        device = self.system.models[model]
        found = getattr(device, variable)
        return getattr(self.system.dae.ts, found.v_code)[:, found.a[device.uid[plant]]]

    def output(self, plant):
        """Active and reactive power on the unit's rating, and the voltage."""
        model, rating_pu = next(iter(self.plants[plant])), rating_mva(plant) / 100
        p, q, v = (self.trace(plant, model, name) for name in ("Pe", "Qe", "v"))
        return p / rating_pu, q / rating_pu, v

    def at(self, trace, time_s):
        return np.interp(time_s, self.times_s, trace)


def rating_mva(name):
    return RATING_MVA / 10 if name.endswith("small") else RATING_MVA


def play(plants):
    """`plants` gives, for each name, the parameters by model. "Line" and "PV" alter its line and its dispatch."""
    case = Case({}, {"System": {"freq": 60.0, "mva": 100.0}})
    tables = {"Bus": [{"idx": "grid"}], "Slack": [{"idx": "grid", "bus": "grid", "v0": 1.0}], "Line": [], "PV": []}
    for name, models in plants.items():
        tables["Bus"].append({"idx": name})
        line = {"idx": name, "bus1": name, "bus2": "grid", "Sn": rating_mva(name), "r": 0.0, "x": LINE_PU}
        tables["Line"].append(line | models.get("Line", {}))
        unit = {"p0": P0, "v0": 1 + LINE_PU * Q0} | models.get("PV", {})
        tables["PV"].append({"idx": name, "bus": name, "p0": unit["p0"] * rating_mva(name) / 100, "v0": unit["v0"]})
        for model, given in models.items():
            if model not in ("Line", "PV"):
                own = {"bus": name, "gen": name, "Sn": rating_mva(name)}
                link = {PARENT[model[:4]]: name} if model[:4] in PARENT else own
                tables.setdefault(model, []).append({"idx": name, **link, **given})
    for model, rows in tables.items():
        add_rows(case, model, rows)
    starts_s, (offsets_pu, volts_pu) = np.array(list(PLAYED)), np.transpose(list(PLAYED.values()))
    turns = np.concatenate([[0], np.cumsum(60 * offsets_pu * np.diff(starts_s, append=END_S + 1))])

    def playback(time_s, system):
        system.Slack.v0.v[0] = volts_pu[np.searchsorted(starts_s, time_s - 1e-6).clip(1) - 1]
        system.Slack.a0.v[0] = 2 * np.pi * np.interp(time_s, [*starts_s, END_S + 1], turns)
        if any(0 < time_s - start_s < 0.06 for start_s in starts_s):
            system.TDS.last_converged = False  # Asks for a new Jacobian.

    with quiet():
        system = new_system(case)
        system.TDS.config.update(tf=END_S, tstep=0.025, no_tqdm=1, criteria=0, linesearch=0)
        assert system.setup() and system.PFlow.run()
        system.TDS.init()
        assert np.abs(system.dae.fg).max() < 1e-6
        speed_up(system)
        system.TDS.callpert = playback
        assert system.TDS.run(no_summary=True)
    return Played(system, plants)

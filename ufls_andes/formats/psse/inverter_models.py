"""PSS/E's models of inverter plants: the order of their fields, and the model that each becomes."""

from ufls_andes.formats.psse.layout import DyrLayout
from ufls_andes.plugin.devices.inverters import der

_REEC = "Vdip Vup Trv dbd1 dbd2 Kqv Iqh1 Iql1 Vref0"
_REEC_Q = "Tp QMax QMin VMAX VMIN Kqp Kqi Kvp Kvi"
_REEC_P = "Tiq dPmax dPmin PMAX PMIN Imax Tpord"
_TABLES = "Vq1 Iq1 Vq2 Iq2 Vq3 Iq3 Vq4 Iq4 Vp1 Ip1 Vp2 Ip2 Vp3 Ip3 Vp4 Ip4"

INVERTER_LAYOUTS = {
    "REGCA1": DyrLayout(
        "REGCA1_PSSE", "Lvplsw Tg Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Tfltr Khv Iqrmax Iqrmin Accel"
    ),
    "REECA1": DyrLayout(
        "REECA1_PSSE",
        f"busr PFFLAG VFLAG QFLAG PFLAG PQFLAG {_REEC} Iqfrz Thld Thld2 {_REEC_Q} Vref1 {_REEC_P} {_TABLES}",
    ),
    "REECB1": DyrLayout("REECB1_PSSE", f"busr PFFLAG VFLAG QFLAG PQFLAG {_REEC} {_REEC_Q} {_REEC_P}"),
    "REECC1": DyrLayout(
        "REECC1", f"busr PFFLAG VFLAG QFLAG PQFLAG {_REEC} {_REEC_Q} {_REEC_P} {_TABLES} T SOCini SOCmax SOCmin"
    ),
    "REPCA1": DyrLayout(
        "REPCA1_PSSE",
        "busr bus1 bus2 id2 VCFlag RefFlag Fflag Tfltr Kp Ki Tft Tfv Vfrz Rc Xc Kc emax emin dbd1 dbd2 Qmax Qmin "
        "Kpg Kig Tp fdbd1 fdbd2 femax femin Pmax Pmin Tg Ddn Dup",
    ),
    "WTDTA1": DyrLayout("WTDTA1_PSSE", "H DAMP Htfrac Freq1 Dshaft"),
    "WTARA1": DyrLayout("WTARA1_PSSE", "Ka theta0"),
    "WTPTA1": DyrLayout("WTPTA1_PSSE", "Kiw Kpw Kic Kpc Kcc Tp thmax thmin dthmax dthmin"),
    "WTTQA1": DyrLayout("WTTQA1_PSSE", "Tflag Kpp Kip Tp Twref Temax Temin p1 sp1 p2 sp2 p3 sp3 p4 sp4 Tn"),
    "DERA1": DyrLayout("DERA1", " ".join(der.DEFAULTS)),
}

# A wind turbine's models hang on each other. By ANDES group, what takes the place of one that a turbine lacks.
TURBINE_STAND_INS = {
    "RenGovernor": DyrLayout(
        "WTDTA1_PSSE",
        "...",
        lambda *_: {"H": 5.0, "DAMP": 0.0, "Htfrac": 0.0, "Dshaft": 0.0},
        "its rotor is one mass, with a typical inertia constant of 5 s",
    ),
    "RenAerodynamics": DyrLayout(
        "WTARA1_PSSE", "...", lambda *_: {"Ka": 0.0, "theta0": 0.0}, "the wind's power is constant"
    ),
    "RenPitch": DyrLayout(
        "WTPTA1_PSSE",
        "...",
        lambda *_: dict.fromkeys(("Kiw", "Kpw", "Kic", "Kpc", "Kcc"), 0.0),
        "the blades keep their pitch",
    ),
}

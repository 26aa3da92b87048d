"""PSS/E's load models that hold motors. Each becomes single-cage motors and a static rest.

The values after the load's ID are those that `CIM5`, `CIM6`, `CIMW`, `CLOD` and `CMLD` name. A function raises
ValueError, with the cause, for values that make no load.
"""

import math

from ufls_andes.case.motors import SHARE_ROUNDING
from ufls_andes.formats.psse.layout import Values
from ufls_andes.formats.psse.load_parts import LoadParts, LoadPoint, Term
from ufls_andes.model.grid import Row

_MOTOR = "IT RA XA XM R1 X1 R2 X2 E1 SE1 E2 SE2 MBASE PMULT H VI TI TB"
CIM5 = f"{_MOTOR} D TNOM"
CIM6 = f"{_MOTOR} A B D E C0 TNOM"
CIMW = f"{_MOTOR} A B D E"
CLOD = "large small exciting lighting constant KP R X"

_THREE_PHASE = "Mtyp LF Ra Ls Lp Lpp Tpo Tppo H Etrq Vtr1 Ttr1 Ftr1 Vrc1 Trc1 Vtr2 Ttr2 Ftr2 Vrc2 Trc2"
CMLD = " ".join(
    [
        "MVA Bss Rfdr Xfdr Fb Xxf Tfixhs Tfixls LTC Tmin Tmax Step Vmin Vmax TD TC Rcmp Xcmp",
        "FmA FmB FmC FmD Fel PFel Vd1 Vd2",
        "PFs P1e P1c P2e P2c Pfrq Q1e Q1c Q2e Q2c Qfrq",
        *(f"{name}{motor}" for motor in "ABC" for name in _THREE_PHASE.split()),
        "Tstall Trestart Tv Tf CompLF CompPF Vstall Rstall Xstall LFadj Kp1 Np1 Kq1 Nq1 Kp2 Np2 Kq2 Nq2",
        "Vbrk Frst Vrst CmpKpf CmpKqf Vc1off Vc2off Vc1on Vc2on Tth Th1t Th2t Fuvr UVtr1 Ttr1 UVtr2 Ttr2",
    ]
)

# CLOD's motors are built into PSS/E. These are the ones in PowerWorld's example of it.
_FAN = {"loading": 1.0, "A": 1.0, "C0": 0.0}
_CLOD_MOTORS = {
    "large": _FAN | {"ra": 0.013, "xa": 0.067, "xm": 3.8, "r1": 0.009, "x1": 0.17, "H": 1.5},
    "small": _FAN | {"ra": 0.031, "xa": 0.1, "xm": 3.2, "r1": 0.018, "x1": 0.18, "H": 0.7},
}
_LIGHTING_Q_EXPONENT = 4.5
_IMPEDANCE_EXPONENT = 2.0


def cim5(values: Values, load: LoadPoint) -> LoadParts:
    return _whole_motor(values, load, _power_law(values["D"]))


def cim6(values: Values, load: LoadPoint) -> LoadParts:
    torque = {name: values[name] for name in ("A", "B", "C0", "D")}
    return _whole_motor(values, load, torque | {"Etrq": values["E"]})


def cimw(values: Values, load: LoadPoint) -> LoadParts:
    return cim6(values | {"C0": 1 - values["A"] - values["B"] - values["D"]}, load)


def _power_law(exponent: float) -> Row:
    return {"A": 0.0, "B": 0.0, "C0": 0.0, "D": 1.0, "Etrq": exponent}


def _whole_motor(values: Values, load: LoadPoint, torque: Row) -> LoadParts:
    rating_mva = values["MBASE"] or values["PMULT"] * load.mw
    if rating_mva <= 0:
        raise ValueError("MBASE, or else PMULT, must be above 0")
    rotor_r, rotor_x = _one_cage(values)
    circuit = {"ra": values["RA"], "xa": values["XA"], "xm": values["XM"], "r1": rotor_r, "x1": rotor_x}
    motor = {"share": 1.0, "loading": load.mw / rating_mva, "H": values["H"], **circuit, **torque}

    differences = []
    if values["R2"]:
        differences.append("The two cages run as the one that equals them at running speed.")
    if values["SE1"] or values["SE2"]:
        differences.append("Saturation is left out.")
    if values["VI"]:
        differences.append("The under-voltage trip is left out.")
    return LoadParts({"motor": motor}, differences=differences)


def _one_cage(values: Values) -> tuple[float, float]:
    """The R and X whose admittance, s / R - j X s² / R², is the rotor's to the second order in the slip s."""
    r1, x1, r2, x2 = (values[name] for name in ("R1", "X1", "R2", "X2"))
    if r1 <= 0 or r2 < 0:
        raise ValueError("R1 must be above 0, and R2 cannot be negative")
    if not r2:
        return r1, x1
    # At a small slip the resistances alone divide the current.
    in_first = r2 / (r1 + r2)
    in_second = 1 - in_first
    if values["IT"] == 1:  # R1 + jX1 and R2 + jX2 are in parallel.
        return r1 * in_first, x1 * in_first**2 + x2 * in_second**2
    if values["IT"] == 2:  # X1 is in series with both cages.
        return r1 * in_first, x1 + x2 * in_second**2
    raise ValueError(f"the type of a motor with two cages is 1 or 2, not {values['IT']:g}")


def clod(values: Values, load: LoadPoint) -> LoadParts:
    shares = {name: values[name] / 100 for name in ("large", "small", "lighting", "constant")}
    rest = 1 - sum(shares.values())
    if min(shares.values()) < 0 or rest < -SHARE_ROUNDING:
        raise ValueError("its percentages cannot be negative, or sum to more than 100")
    rest = max(rest, 0.0)
    lighting = shares["lighting"]
    constant = Term(shares["constant"], 0.0)

    differences = ["The motors have typical data, and the lighting does not go out at low voltage."]
    if values["R"] or values["X"]:
        differences.append("The branch R + jX is left out.")
    if values["exciting"]:
        differences.append("The transformers' exciting current is left out.")
    doubt = ""
    percent = 100 * sum(shares.values())
    if 0 < percent <= 1:
        doubt = f"Its shares are read as per cent, and come to only {percent:.2g} %. Were they meant as fractions?"
    return LoadParts(
        motors={f"{size}_motor": row | {"share": shares[size]} for size, row in _CLOD_MOTORS.items() if shares[size]},
        active=[Term(lighting, 1.0), constant, Term(rest, values["KP"])],
        reactive=[Term(lighting, _LIGHTING_Q_EXPONENT), constant, Term(rest, _IMPEDANCE_EXPONENT)],
        differences=differences,
        doubt=doubt,
    )


def cmld(values: Values, load: LoadPoint) -> LoadParts:
    shares = {name: values[name] for name in ("FmA", "FmB", "FmC", "FmD", "Fel")}
    if min(shares.values()) < 0:
        raise ValueError("the shares of its motors and electronics cannot be negative")
    # Shares that sum to more than 1 are scaled down, and leave no static load.
    total = max(sum(shares.values()), 1.0)
    shares = {name: share / total for name, share in shares.items()}
    static = max(1 - sum(shares.values()), 0.0)

    motors = {
        f"motor_{motor}": _three_phase(values, motor, load.nominal_hz) | {"share": shares[f"Fm{motor}"]}
        for motor in "ABC"
        if shares[f"Fm{motor}"]
    }
    active = [*_static_terms(values, "P", static), Term(shares["Fel"], 0.0)]
    reactive = [*_static_terms(values, "Q", static), Term(shares["Fel"], 0.0)]
    if shares["FmD"]:
        active.append(Term(shares["FmD"], _compressor_exponent(values), values["CmpKpf"]))
        reactive.append(Term(shares["FmD"], _IMPEDANCE_EXPONENT, values["CmpKqf"]))

    differences = [
        "Motors A, B and C run as induction motors of one cage. Motor D, the electronics and the static load follow "
        "voltage and frequency as they do at normal voltage, and each has the load's own power factor.",
        "Left out are the transformer, feeder and capacitors, and all that acts in a deep voltage dip: the stalling of "
        "motor D, contactors, and thermal and under-voltage trips.",
    ]
    doubt = ""
    if values["LTC"] > 0 and values["Xxf"] > 0:
        doubt = "Its tap changer is left out, so a lasting change of voltage keeps its effect on the demand."
    return LoadParts(motors, active, reactive, differences, doubt)


def _three_phase(values: Values, motor: str, nominal_hz: float) -> Row:
    """Ls, L' and T'0 fix the motor, however its leakage is divided. Here it is all in the stator. The second cage's
    time constant is some milliseconds, so it gives next to no torque at running speed."""
    given = {name: values[f"{name}{motor}"] for name in _THREE_PHASE.split()}
    if given["Mtyp"] != 3:
        raise ValueError(f"motor {motor} must be of type 3, three-phase, not {given['Mtyp']:g}")
    if not (given["Ls"] > given["Lp"] > 0 and given["Tpo"] > 0):
        raise ValueError(f"motor {motor} needs Ls above L', and L' and T'0 above 0")
    magnetising_x = given["Ls"] - given["Lp"]
    rotor_r = magnetising_x / (2 * math.pi * nominal_hz * given["Tpo"])
    circuit = {"ra": given["Ra"], "xa": given["Lp"], "xm": magnetising_x, "r1": rotor_r, "x1": 0.0}
    return {"loading": given["LF"], "H": given["H"], **circuit, **_power_law(given["Etrq"])}


def _static_terms(values: Values, power: str, share: float) -> list[Term]:
    """Two powers of the voltage over its initial value. What their weights leave is constant."""
    first = values[f"{power}1c"]
    second = values[f"{power}2c"]
    weights = (first, second, 1 - first - second)
    exponents = (values[f"{power}1e"], values[f"{power}2e"], 0.0)
    return [
        Term(share * weight, exponent, values[f"{power}frq"])
        for weight, exponent in zip(weights, exponents, strict=True)
        if abs(weight) > SHARE_ROUNDING
    ]


def _compressor_exponent(values: Values) -> float:
    """While motor D runs, its power rises by Kp1 (V - Vbrk)^Np1 of its rating. This has that slope at 1 pu."""
    if not values["Kp1"]:
        return 0.0
    if not (values["CompLF"] > 0 and values["Vbrk"] < 1):
        raise ValueError("motor D needs a loading above 0, and a breakdown voltage under 1")
    slope = values["Kp1"] * values["Np1"] * (1 - values["Vbrk"]) ** (values["Np1"] - 1)
    return float(slope / values["CompLF"])

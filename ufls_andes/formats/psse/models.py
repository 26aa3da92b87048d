"""PSS/E's dynamic models: the order of their fields, and the ANDES model that each becomes.

Fields carry the names of the ANDES model's parameters, and those that it lacks are left out. The models stand in
the order in which ANDES reads them, which gives the devices the same idx.
"""

import re
from dataclasses import replace

from ufls_andes.formats.psse.inverter_models import INVERTER_LAYOUTS
from ufls_andes.formats.psse.layout import Layout, Unit, Values


def _machine(v: Values, unit: Unit) -> Values:
    return {"M": 2 * v["H"], "ra": unit.source_pu.real, "xq2": v.get("xq2", v["xd2"])}


def _classical(v: Values, unit: Unit) -> Values:
    return {"M": 2 * v["H"], "ra": unit.source_pu.real, "xd1": unit.source_pu.imag}


def _salient(v: Values, unit: Unit) -> Values:
    """With X'q = Xq, a round rotor has no transient circuit on the q axis, like a salient pole."""
    return _machine(v, unit) | {"xq1": v["xq"], "Tq10": 1.0}


def _unequal_axes(v: Values, unit: Unit) -> Values:
    return _machine(v, unit) | ({} if v["Tq10"] else _salient(v, unit)) | {"xq2": v["xd2"]}


def _static_pi(v: Values, _: Unit) -> Values:
    """A PI regulator on a bridge. A source that the terminals do not feed gives 1 pu."""
    gains = {"KPR": v["KA"] * v["TA1"], "KIR": v["KA"], "TA": v["TA2"], "KPM": 1, "KIM": 0, "KG": 0}
    limits = {"VMMAX": v["VRMAX"], "VMMIN": v["VRMIN"], "VBMAX": v["EFDMAX"] / max(v["VRMAX"], 1e-3)}
    return gains | limits | {"XL": 0, "THETAP": 0} | ({} if v["KP"] or v["KI"] else {"KP": 1.0})


def _ac6a(v: Values, _: Unit) -> Values:
    """The regulator's slow pole and lead make SEXS's transient gain reduction."""
    slow = {"TB": v["TA"], "TATB": v["TK"] / v["TA"]} if v["TA"] > v["TK"] > 0 else {"TB": 1.0, "TATB": 1.0}
    ceiling = min(v["VRMAX"], v["VAMAX"], v["E2"] or v["VRMAX"])
    return slow | {"K": v["KA"], "TE": max(v["TE"] - v["TC"] + v["TB"], 0.05), "EMIN": 0, "EMAX": ceiling}


def _steam(v: Values, unit: Unit) -> Values:
    """ANDES takes the valve's rate limits on the system base."""
    scale = unit.rating_mva / unit.base_mva
    alone = {} if v.get("bus2") else dict.fromkeys(("K2", "K4", "K6", "K8"), 0.0)
    return alone | {"UO": v["UO"] * scale, "UC": -abs(v["UC"]) * scale}


def _fast_valving(v: Values, unit: Unit) -> Values:
    return _steam(v, unit) | {"T7": 0, "K7": 0}


def _standard(v: Values, unit: Unit) -> Values:
    """ANDES takes K1 on the system base."""
    return {"K1": v["K1"] * (v.get("Tn") or unit.rating_mva) / unit.base_mva}


def _hydro(v: Values, unit: Unit) -> Values:
    """ANDES's HYGOV integrates the gate with a gain of one, not 1/(r Tr), and takes Tw on the system base.
    With gate and flow on a base of r Tr times the system's, its equations are PSS/E's."""
    gate, rating = v["r"] * v["Tr"], (v.get("Tn") or unit.rating_mva) / unit.base_mva
    return {
        "Tn": gate * unit.base_mva,
        "At": v["At"] * rating / gate,
        "Dt": v["Dt"] * rating / gate,
        "Tw": v["Tw"] / gate,
    }


def _pid_hydro(v: Values, unit: Unit) -> Values:
    same = {"R": abs(v["R"]), "r": 1 / v["Kp"], "Tr": v["Kp"] / v["Ki"], "At": 1.0, "qNL": 0.0}
    same |= {"Tw": v["Tw"] * v.get("Atw", 1), "GMAX": min(v["GMAX"] * v["P3"], v.get("PMAX", 9))}
    return same | _hydro(v | same, unit)


def _dashpot_hydro(v: Values, unit: Unit) -> Values:
    same = {"Tg": v["TG"] / (v["R"] + v["r"]), "qNL": 0.0, "Dt": 0.0}
    return same | _hydro(v | same, unit)


def _pi_droop(droop: float, kp: float, ki: float, lag_s: float) -> Values:
    """The TGOV1 with the transfer function of a PI controller under droop feedback."""
    if not ki:
        return {"R": droop + 1 / kp, "T1": lag_s, "T2": 1.0, "T3": 1.0}
    return {"R": droop, "T1": lag_s, "T2": kp / ki, "T3": (1 + droop * kp) / (droop * ki)}


def _general(v: Values, _: Unit) -> Values:
    turbine = v["Kturb"]
    # The droop acts on power (1), on the valve (-1, -2), or not at all (0).
    droop = v["R"] / (1 if v["Rselect"] > 0 else turbine) * (v["Rselect"] != 0)
    lag_s = max(v["Tact"] + v["Tb"] - v["Tc"] + v["Teng"], 0.05)
    ceiling = min(turbine * (v["VMAX"] - v["Wfnl"]), v["Ldref"] if v["Kpload"] or v["Kiload"] else 99)
    limits = {"VMAX": ceiling, "VMIN": turbine * (v["VMIN"] - v["Wfnl"]), "Dt": max(v["Dm"], 0)}
    return _pi_droop(droop, turbine * v["Kp"], turbine * v["Ki"], lag_s) | limits


def _diesel(v: Values, _: Unit) -> Values:
    return _pi_droop(v["R"], v["K"] * v["T4"], v["K"], v["T1"] + v["T5"] + v["T6"] + v["TD"])


_ROUND = "Td10 Td20 Tq10 Tq20 H D xd xq xd1 xq1 xd2 xl S10 S12"
_SALIENT = "Td10 Td20 Tq20 H D xd xq xd1 xd2 xl S10 S12"
_CURVE = "E1 SE1 E2 SE2"
_DC = f"TR KA TA TB TC VRMAX VRMIN KE TE KF TF1 Switch {_CURVE}"
_AC4 = "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC"
_GAST = "R T1 T2 T3 AT KT VMAX VMIN Dt"
_TGOV1 = "R T1 VMAX VMIN T2 T3 Dt"
_HYGOV = "R r Tr Tf Tg VELM GMAX GMIN Tw At Dt qNL"
_IEESGO = "T1 T2 T3 T4 T5 T6 K1 K2 K3 PMAX PMIN"
_IEEEG1 = "bus2 id2 K T1 T2 T3 UO UC PMAX PMIN T4 K1 K2 T5 K3 K4 T6 K5 K6 T7 K7 K8"
_BAND = "dbU dbL Tn"
_QUADRATIC = "saturation is quadratic through the same two points"
_ORDER = "ANDES reads its fields in another order than PSS/E writes them"
_PID = "the derivative gain and the gate curve are left out"

LAYOUTS = {
    "GENCLS": Layout("GENCLS", "H D", _classical),
    "GENSAL": Layout("GENROU", _SALIENT, _salient, "X'q is set to Xq, and saturation acts on both axes"),
    "GENROU": Layout("GENROU", _ROUND, _machine),
    "GENROE": Layout("GENROU", _ROUND, _machine, _QUADRATIC),
    "GENSAE": Layout("GENROU", _SALIENT, _salient, f"X'q is set to Xq, and {_QUADRATIC}"),
    "GENTPJ1": Layout(
        "GENROU", _ROUND.replace("xd2", "xd2 xq2") + " Kis", _unequal_axes, "X''q is set to X''d; Kis is left out"
    ),
    "EXDC2": Layout("EXDC2", _DC.replace("KF", "KF1")),
    "IEEEX1": Layout("IEEEX1", _DC.replace("KF", "KF1")),
    "ESDC1A": Layout("ESDC1A", _DC),
    "ESDC2A": Layout("ESDC2A", _DC),
    "EXST1": Layout("EXST1", f"{_AC4} KF TF"),
    "ESST3A": Layout(
        "ESST3A", "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    ),
    "SEXS": Layout("SEXS", "TATB TB K TE EMIN EMAX"),
    "IEEET1": Layout("IEEET1", f"TR KA TA VRMAX VRMIN KE TE KF TF Switch {_CURVE}"),
    "EXAC1": Layout("EXAC1", f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {_CURVE}"),
    "EXAC2": Layout("EXAC2", f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_CURVE}"),
    "EXAC4": Layout("EXAC4", _AC4),
    "ESST4B": Layout("ESST4B", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"),
    "AC8B": Layout(
        "AC8B", f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {_CURVE}", mended=_ORDER
    ),
    "IEEET3": Layout("IEEET3", "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE", mended=_ORDER),
    "ESAC1A": Layout("ESAC1A", f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_CURVE} VRMAX VRMIN", mended=_ORDER),
    "ESST1A": Layout(
        "ESST1A",
        "UELc VOSc TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
        mended=_ORDER,
    ),
    "ESAC6A": Layout(
        "SEXS",
        f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE {_CURVE}",
        _ac6a,
        "it keeps the gain, the main lead and lags and the ceiling",
    ),
    "SCRX": Layout("SEXS", "TATB TB K TE EMIN EMAX ...", lost="the ceiling does not follow the terminal voltage"),
    "EXPIC1": Layout(
        "ESST4B",
        f"TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE {_CURVE} KP KI KC",
        _static_pi,
        "it keeps the PI gains, the source and the ceiling, but no rotating exciter or rate feedback",
    ),
    "ESAC5A": Layout("ESAC5A", f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 TF3 {_CURVE}"),
    "ESAC4A": Layout("EXAC4", _AC4, lost="it has no under-excitation input"),
    "ESAC2A": Layout(
        "EXAC2",
        f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE VLR KH KF TF KC KD KE {_CURVE}",
        lambda *_: {"KL": 4.0},
        "the field current limit acts through the regulator",
    ),
    "EXDC1": Layout("EXDC2", _DC.replace("KF", "KF1"), lost="ANDES's EXDC2 has the same blocks and fixed limits"),
    "IEEET2": Layout(
        "IEEET1",
        f"TR KA TA VRMAX VRMIN KE TE KF TF TF2 {_CURVE}",
        lost="the rate feedback comes from the field voltage, which is exact where TF2 = TE/KE",
    ),
    "IEEEVC": Layout("IEEEVC", "rc xc"),
    "GAST": Layout("GAST", _GAST),
    "TGOV1": Layout("TGOV1", _TGOV1),
    "GGOV1": Layout(
        "TGOV1",
        "Rselect Flag R Tpelec maxerr minerr Kp Ki Kd Td VMAX VMIN Tact Kturb Wfnl Tb Tc Teng Tfload Kpload Kiload "
        "Ldref Dm Ropen Rclose Kimw Aset Ka Ta Tn ...",
        _general,
        "it keeps the droop, PI response, turbine rating and ceiling, but no dead band, rate limit or load control",
    ),
    "HYGOV": Layout("HYGOV", _HYGOV, _hydro, mended="ANDES leaves out r Tr and takes Tw on the system base"),
    "IEESGO": Layout("IEESGO", _IEESGO, _standard, mended="ANDES takes the gain K1 on the system base"),
    "IEEEG1": Layout("IEEEG1", _IEEEG1, _steam, mended="ANDES takes the valve's rate limits on the system base"),
    "WSIEG1": Layout("IEEEG1", f"{_IEEEG1} ...", _steam, "the dead bands and the valve curve are left out"),
    "TGOV2": Layout(
        "TGOV1", "R T1 VMAX VMIN K T3 Dt ...", lambda v, _: {"T2": v["K"] * v["T3"]}, "fast valving is left out"
    ),
    "TGOV3": Layout(
        "IEEEG1", "K T1 T2 T3 UO UC PMAX PMIN T4 K1 T5 K3 T6 K5 ...", _fast_valving, "fast valving is left out"
    ),
    "IEEEG3": Layout(
        "HYGOV", "TG Tf VELM UC GMAX GMIN R r Tr Tw a11 a13 a21 At", _dashpot_hydro, "the turbine is an ideal one"
    ),
    "PIDGOV": Layout(
        "HYGOV", "Flag R Treg Kp Ki Kd Tf Tg Dt G0 G1 P1 G2 P2 P3 GMAX GMIN Atw Tw VELM ...", _pid_hydro, _PID
    ),
    "WPIDHY": Layout(
        "HYGOV", "Treg R Kp Ki Kd Tf Tg VELM VELMN GMAX GMIN Tw PMAX PMIN Dt G0 G1 P1 G2 P2 P3", _pid_hydro, _PID
    ),
    "DEGOV1": Layout(
        "TGOV1", "Flag T1 T2 T3 K T4 T5 T6 TD VMAX VMIN R TE", _diesel, "its short lags and its delay are one lag"
    ),
    "TGOV1DU": Layout("TGOV1DB", f"{_TGOV1} {_BAND}"),
    "GASTDU": Layout("GAST", f"{_GAST} {_BAND}", lost="the dead band is left out"),
    "IEESGODU": Layout("IEESGO", f"{_IEESGO} {_BAND}", _standard, "the dead band is left out"),
    "IEEEST": Layout("IEEEST", "MODE busr A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"),
    "ST2CUT": Layout("ST2CUT", "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"),
    **INVERTER_LAYOUTS,
}
LAYOUTS["HYGOVDU"] = replace(LAYOUTS["HYGOV"], model="HYGOVDB", fields=f"{_HYGOV} {_BAND}")

# PSS/E's library names these; a name is all that there is to tell what an unknown model is.
_KINDS = {
    "SynGen": r"GEN|CGEN|FRECHG",
    "TurbineGov": r".*GOV|GAST|HY|IEEEG|IEESG|WSHY|WSIEG|WPIDHY|CRCMGV|URGS|TWDM|TURCZT|IVOGO|H6E",
    "Exciter": r"EX|ES[ADSU]|(AC|DC|ST)\d+[A-C]|IEE+[TX]\d|REXS|URST|URHID|BBSEX|CELIN|EMAC|BUDCZT|IVOEX",
}


def library_name(name: str) -> str:
    """Before they joined PSS/E's library, models were user-written ones with a U in their name."""
    plain = re.sub(r"U1$", "1", name).replace("REPCTA1", "REPCA1")
    return plain if plain in LAYOUTS else name


def kind_of(name: str) -> str | None:
    """The ANDES group that an unknown model would be in."""
    return next((group for group, pattern in _KINDS.items() if re.match(pattern, name)), None)

"""PSS/E's dynamic models: the order of their fields, and the ANDES model that each becomes.

Fields carry the names of the ANDES model's parameters, and those that it lacks are left out. The models stand in
the order in which ANDES reads them, which gives the devices the same idx.
"""

import re
from dataclasses import replace

from ufls_andes.formats.psse.inverter_models import INVERTER_LAYOUTS
from ufls_andes.formats.psse.layout import DyrLayout, Values


def _machine(v: Values, source_pu: complex) -> Values:
    return {"M": 2 * v["H"], "ra": source_pu.real, "xq2": v.get("xq2", v["xd2"])}


def _classical(v: Values, source_pu: complex) -> Values:
    return {"M": 2 * v["H"], "ra": source_pu.real, "xd1": source_pu.imag}


def _salient(v: Values, source_pu: complex) -> Values:
    """With X'q = Xq, a round rotor has no transient circuit on the q axis, like a salient pole."""
    return _machine(v, source_pu) | {"xq1": v["xq"], "Tq10": 1.0}


def _unequal_axes(v: Values, source_pu: complex) -> Values:
    return _machine(v, source_pu) | ({} if v["Tq10"] else _salient(v, source_pu)) | {"xq2": v["xd2"]}


def _static_pi(v: Values, _: complex) -> Values:
    """A PI regulator on a bridge. A source that the terminals do not feed gives 1 pu."""
    gains = {"KPR": v["KA"] * v["TA1"], "KIR": v["KA"], "TA": v["TA2"], "KPM": 1, "KIM": 0, "KG": 0}
    limits = {"VMMAX": v["VRMAX"], "VMMIN": v["VRMIN"], "VBMAX": v["EFDMAX"] / max(v["VRMAX"], 1e-3)}
    return gains | limits | {"XL": 0, "THETAP": 0} | ({} if v["KP"] or v["KI"] else {"KP": 1.0})


def _ac6a(v: Values, _: complex) -> Values:
    """The regulator's slow pole and lead make SEXS's transient gain reduction."""
    slow = {"TB": v["TA"], "TATB": v["TK"] / v["TA"]} if v["TA"] > v["TK"] > 0 else {"TB": 1.0, "TATB": 1.0}
    ceiling = min(v["VRMAX"], v["VAMAX"], v["E2"] or v["VRMAX"])
    return slow | {"K": v["KA"], "TE": max(v["TE"] - v["TC"] + v["TB"], 0.05), "EMIN": 0, "EMAX": ceiling}


def _steam_with_band(v: Values, _: complex) -> Values:
    """IBLOCK 1 or 3 puts a lower limit of zero at the dispatch. A limit beyond the start is moved to it."""
    if "IBLOCK" not in v:
        return {}
    blocked = {"PMIN": 99.0} if v["IBLOCK"] in (1, 3) and not v["PMIN"] else {}
    return blocked | {"dbU": v["db1"], "dbL": -v["db1"]}


def _pid_hydro(v: Values, _: complex) -> Values:
    same = {"R": abs(v["R"]), "r": 1 / v["Kp"], "Tr": v["Kp"] / v["Ki"], "At": 1.0, "qNL": 0.0}
    return same | {"Tw": v["Tw"] * v.get("Atw", 1), "GMAX": min(v["GMAX"] * v["P3"], v.get("PMAX", 9))}


def _dashpot_hydro(v: Values, _: complex) -> Values:
    return {"Tg": v["TG"] / (v["R"] + v["r"]), "qNL": 0.0, "Dt": 0.0}


def _pi_droop(droop: float, kp: float, ki: float, lag_s: float) -> Values:
    """The TGOV1 with the transfer function of a PI controller under droop feedback."""
    if not ki:
        return {"R": droop + 1 / kp, "T1": lag_s, "T2": 1.0, "T3": 1.0}
    return {"R": droop, "T1": lag_s, "T2": kp / ki, "T3": (1 + droop * kp) / (droop * ki)}


def _general(v: Values, _: complex) -> Values:
    if not (v["R"] and v["Rselect"]):
        # Our linear models need a finite gain, and an isochronous unit among others would take the whole loss.
        raise ZeroDivisionError
    return {}


def _general_with_band(v: Values, source_pu: complex) -> Values:
    """Some writers put the rating last, as in the other dead band models. Then Rdown stands where Rup should."""
    if v["Rup"] >= 0:
        return _general(v, source_pu)
    shifted = {"Tsa": v["db"], "Tsb": v["Tsa"], "dbU": v["Rdown"], "dbL": v["dbU"], "Tn": v["dbL"] or v["Tn"], "db": 0}
    return _general(v, source_pu) | shifted


def _diesel(v: Values, _: complex) -> Values:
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
_GGOV1 = (
    "Rselect Flag R Tpelec maxerr minerr Kp Ki Kd Td VMAX VMIN Tact Kturb Wfnl Tb Tc Teng Tfload Kpload Kiload "
    "Ldref Dm Ropen Rclose Kimw Aset Ka Ta Tn db Tsa Tsb Rup Rdown"
)
_UNEQUAL = f"Sat {_ROUND.replace('xd2', 'xd2 xq2')} Kw"
_BAND = "dbU dbL Tn"
_QUADRATIC = "saturation is quadratic through the same two points"
_GENQEC = "X''q is set to X''d; saturation is quadratic, and neither scales the reactances nor follows the current"
_PID = "the derivative gain and the gate curve are left out"

LAYOUTS = {
    "GENCLS": DyrLayout("GENCLS", "H D", _classical),
    "GENSAL": DyrLayout("GENROU", _SALIENT, _salient, "X'q is set to Xq, and saturation acts on both axes"),
    "GENROU": DyrLayout("GENROU", _ROUND, _machine),
    "GENROE": DyrLayout("GENROU", _ROUND, _machine, _QUADRATIC),
    "GENSAE": DyrLayout("GENROU", _SALIENT, _salient, f"X'q is set to Xq, and {_QUADRATIC}"),
    "GENTPJ1": DyrLayout(
        "GENROU", _ROUND.replace("xd2", "xd2 xq2") + " Kis", _unequal_axes, "X''q is set to X''d; Kis is left out"
    ),
    "GENQEC": DyrLayout("GENROU", _UNEQUAL, _unequal_axes, _GENQEC),
    "GENQEJ": DyrLayout("GENROU", _UNEQUAL, _unequal_axes, _GENQEC),
    "EXDC2": DyrLayout("EXDC2_PSSE", _DC.replace("KF", "KF1")),
    "IEEEX1": DyrLayout("IEEEX1", _DC.replace("KF", "KF1")),
    "ESDC1A": DyrLayout("ESDC1A_PSSE", _DC),
    "ESDC2A": DyrLayout("ESDC2A_PSSE", _DC),
    "EXST1": DyrLayout("EXST1_PSSE", f"{_AC4} KF TF"),
    "ESST3A": DyrLayout(
        "ESST3A_PSSE", "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP TM VMMAX VMMIN"
    ),
    "SEXS": DyrLayout("SEXS", "TATB TB K TE EMIN EMAX"),
    "IEEET1": DyrLayout("IEEET1", f"TR KA TA VRMAX VRMIN KE TE KF TF Switch {_CURVE}"),
    "EXAC1": DyrLayout("EXAC1_PSSE", f"TR TB TC KA TA VRMAX VRMIN TE KF TF KC KD KE {_CURVE}"),
    "EXAC2": DyrLayout("EXAC2_PSSE", f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE KL KH KF TF KC KD KE VLR {_CURVE}"),
    "EXAC4": DyrLayout("EXAC4", _AC4),
    "ESST4B": DyrLayout("ESST4B_PSSE", "TR KPR KIR VRMAX VRMIN TA KPM KIM VMMAX VMMIN KG KP KI VBMAX KC XL THETAP"),
    "AC8B": DyrLayout("AC8B_PSSE", f"TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN {_CURVE}"),
    "IEEET3": DyrLayout("IEEET3_PSSE", "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE"),
    "ESAC1A": DyrLayout("ESAC1A_PSSE", f"TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE {_CURVE} VRMAX VRMIN"),
    "ESST1A": DyrLayout(
        "ESST1A_PSSE",
        "UELc VOSc TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    ),
    "ESAC6A": DyrLayout(
        "SEXS",
        f"TR KA TA TK TB TC VAMAX VAMIN VRMAX VRMIN TE VFELIM KH VHMAX TH TJ KC KD KE {_CURVE}",
        _ac6a,
        "it keeps the gain, the main lead and lags and the ceiling",
    ),
    "SCRX": DyrLayout("SCRX", "TATB TB K TE EMIN EMAX CSWITCH rc"),
    "EXPIC1": DyrLayout(
        "ESST4B_PSSE",
        f"TR KA TA1 VR1 VR2 TA2 TA3 TA4 VRMAX VRMIN KF TF1 TF2 EFDMAX EFDMIN KE TE {_CURVE} KP KI KC",
        _static_pi,
        "it keeps the PI gains, the source and the ceiling, but no rotating exciter or rate feedback",
    ),
    "ESAC5A": DyrLayout("ESAC5A_PSSE", f"TR KA TA VRMAX VRMIN KE TE KF TF1 TF2 TF3 {_CURVE}"),
    "ESAC4A": DyrLayout("EXAC4", _AC4, lost="it has no under-excitation input"),
    "ESAC2A": DyrLayout("ESAC2A", f"TR TB TC KA TA VAMAX VAMIN KB VRMAX VRMIN TE VFEMAX KH KF TF KC KD KE {_CURVE}"),
    "EXDC1": DyrLayout("IEEEX1", _DC.replace("KF", "KF1")),
    "IEEET2": DyrLayout(
        "IEEET1",
        f"TR KA TA VRMAX VRMIN KE TE KF TF TF2 {_CURVE}",
        lost="the rate feedback comes from the field voltage, which is exact where TF2 = TE/KE",
    ),
    "IEEEVC": DyrLayout("IEEEVC_PSSE", "rc xc"),
    "GAST": DyrLayout("GAST", _GAST),
    "TGOV1": DyrLayout("TGOV1", _TGOV1),
    "GGOV1": DyrLayout("GGOV1", _GGOV1, _general),
    "HYGOV": DyrLayout("HYGOV_PSSE", _HYGOV),
    "IEESGO": DyrLayout("IEESGO_PSSE", _IEESGO),
    "IEEEG1": DyrLayout("IEEEG1_PSSE", _IEEEG1),
    "WSIEG1": DyrLayout(
        "IEEEG1_PSSE",
        f"{_IEEEG1} db1 err db2 GV1 PGV1 GV2 PGV2 GV3 PGV3 GV4 PGV4 GV5 PGV5 IBLOCK",
        _steam_with_band,
        "the hysteresis, the backlash and the valve curve are left out",
        optional=14,
    ),
    "TGOV2": DyrLayout(
        "TGOV1", "R T1 VMAX VMIN K T3 Dt ...", lambda v, _: {"T2": v["K"] * v["T3"]}, "fast valving is left out"
    ),
    "TGOV3": DyrLayout(
        "IEEEG1_PSSE",
        "K T1 T2 T3 UO UC PMAX PMIN T4 K1 T5 K3 T6 K5 TA TB TC PRMAX",
        lambda *_: {"T7": 0},
        "fast valving is left out",
    ),
    "IEEEG3": DyrLayout(
        "HYGOV_PSSE", "TG Tf VELM UC GMAX GMIN R r Tr Tw a11 a13 a21 At", _dashpot_hydro, "the turbine is an ideal one"
    ),
    "PIDGOV": DyrLayout(
        "HYGOV_PSSE", "Flag R Treg Kp Ki Kd Tf Tg Dt G0 G1 P1 G2 P2 P3 GMAX GMIN Atw Tw VELM VELMN", _pid_hydro, _PID
    ),
    "WPIDHY": DyrLayout(
        "HYGOV_PSSE", "Treg R Kp Ki Kd Tf Tg VELM VELMN GMAX GMIN Tw PMAX PMIN Dt G0 G1 P1 G2 P2 P3", _pid_hydro, _PID
    ),
    "DEGOV1": DyrLayout(
        "TGOV1", "Flag T1 T2 T3 K T4 T5 T6 TD VMAX VMIN R TE", _diesel, "its short lags and its delay are one lag"
    ),
    "TGOV1DU": DyrLayout("TGOV1DB", f"{_TGOV1} {_BAND}"),
    "GASTDU": DyrLayout("GASTDB", f"{_GAST} {_BAND}"),
    "IEESGODU": DyrLayout("IEESGO_PSSE", f"{_IEESGO} {_BAND}"),
    "IEEEST": DyrLayout("IEEEST", "MODE busr A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL"),
    "ST2CUT": DyrLayout("ST2CUT", "MODE busr MODE2 busr2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL"),
    "PSS2A": DyrLayout(
        "PSS2A", "MODE busr MODE2 busr2 M N Tw1 Tw2 T6 Tw3 Tw4 T7 Ks2 Ks3 T8 T9 Ks1 T1 T2 T3 T4 VSTMAX VSTMIN"
    ),
    **INVERTER_LAYOUTS,
}
LAYOUTS |= {
    **{
        f"{name}DU": replace(LAYOUTS[name], fields=f"{LAYOUTS[name].fields} {_BAND}")
        for name in ("HYGOV", "IEEEG3", "PIDGOV", "WPIDHY", "TGOV3")
    },
    "DEGOV1DU": replace(LAYOUTS["DEGOV1"], model="TGOV1DB", fields=f"{LAYOUTS['DEGOV1'].fields} {_BAND}"),
    "GGOV1DU": DyrLayout("GGOV1", f"{_GGOV1} dbU dbL", _general_with_band),
    "IEEEG1SDU": DyrLayout("IEEEG1_PSSE", f"{_IEEEG1.removeprefix('bus2 id2 ')} {_BAND}"),
    "IEEEG1CDU": DyrLayout("IEEEG1_PSSE", f"{_IEEEG1} {_BAND}"),
}


def library_name(name: str, value_count: int = 0) -> str:
    """Before they joined PSS/E's library, models were user-written ones with a U in their name."""
    if name in ("IEEEG1D", "IEEEG1DU"):
        # It is written with the second shaft's bus and ID, or without them.
        return "IEEEG1SDU" if value_count <= len(LAYOUTS["IEEEG1SDU"].fields.split()) else "IEEEG1CDU"
    plain = re.sub(r"U1$", "1", name).replace("REPCTA1", "REPCA1")
    # The dead band models have kept their U here.
    known = (plain, name.removesuffix("U"), f"{name}U")
    return next((own for own in known if own in LAYOUTS), name)

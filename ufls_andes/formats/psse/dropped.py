"""What a dyr model that we lack is, and what runs in its place. PSS/E's name for it is all that there is to tell."""

import re

_GROUPS = {
    "SynGen": r"GEN|CGEN|FRECHG",
    "TurbineGov": r".*GOV|GAST|HY|IEEEG|IEESG|WSHY|WSIEG|WPIDHY|CRCMGV|URGS|TWDM|TURCZT|IVOGO|H6E",
    "Exciter": r"EX(?!TL)|ES[ADSU]|(AC|DC|ST)\d+[A-C]|IEE+[TX]\d|REXS|URST|URHID|BBSEX|CELIN|EMAC|BUDCZT|IVOEX",
}
_IN_ITS_PLACE = {
    r"PSS|STAB|IEE2ST|IEEEST|ST2CUT|OSTB|PTIST|IVOST|BEPSST": "the exciter runs with no stabiliser",
    r"REPC|PLNT|REAX": "the plant keeps its initial orders of power, and does not answer to frequency",
    r"REEC|WT\dE|PVE": "the converter keeps its initial currents",
    r"WT\d+[TAP]|WT[DAPT][A-Z]+\d": "the turbine gives whatever power its controls order",
    r"REG[CF]|WT\dG|PVG|GEWTG|CBEST|CSMEST|DER|CSV|CSTAT|CIMTR": "the unit stands as one with no dynamic model",
    r"CIM|CLOD|CMLD|CMP|ACMT|EXTL": "the load is a static one, of the shares load_p and load_q",
    r"CDC|CHVDC|CHIG|CEEL|MTDC|VSCDC|HVDC": "the link keeps its initial power",
    r"SWS|SVSMO|CHSVC|CSSCST|ABBSVC": "the shunt keeps its initial admittance",
    r"MAXEX|MNLEX|UEL|OEL|BASOEL": "the exciter has only the typical limiters that the study gives it",
    r"COMP|REMCMP|CCOMP|IEEEVC": "the exciter senses its terminal voltage",
    r"LCFB": "the governor keeps its initial set point",
}


def group_of(name: str) -> str | None:
    """The ANDES group of an unknown machine, governor or exciter."""
    return next((group for group, pattern in _GROUPS.items() if re.match(pattern, name)), None)


def in_its_place(name: str) -> str:
    known = (text for pattern, text in _IN_ITS_PLACE.items() if re.match(pattern, name))
    return next(known, "its device runs as it would with no such record")

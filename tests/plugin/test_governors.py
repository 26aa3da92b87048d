"""Every governor through a small swing in speed, a deep fall, and a rise. Each starts at half its rating."""

import numpy as np
import pytest
from bench import Family

pytestmark = pytest.mark.slow

SMALL_S, DEEP_S, END_S = 1.5, 8.0, 14.0
PHASES = ((0.5, 1.003, 1), (SMALL_S, 0.997, 1), (DEEP_S, 0.96, 1), (END_S, 1.05, 1))
BAND = "dbU=0.001 dbL=-0.001"
TGOV1 = "R=0.05 T1=0.3 T2=0.1 T3=0.4 VMAX=0.9 VMIN=0.2 Dt=0.5"
GAST = "R=0.05 T1=0.2 T2=0.1 T3=0.5 AT=0.9 KT=2 VMAX=1.1 VMIN=0.2 Dt=0.5"
WATER = "Tw=0.5 At=1.2 qNL=0.08"
GGOV1 = (
    "Rselect=1 Flag=1 R=0.04 Tpelec=0.5 maxerr=0.02 minerr=-0.02 Kp=10 Ki=8 Kd=1 Td=0.5 db=0.0005 VMAX=0.8 VMIN=0.3 "
    "Tact=0.2 Ropen=0.2 Rclose=-0.3 Aset=0.02 Ka=10 Ta=0.1 Kimw=0.001 Kturb=1.5 Wfnl=0.2 Tb=0.2 Tc=0.1 Teng=0.1 Dm=0.5 "
    f"Tfload=0.3 Kpload=2 Kiload=3 Ldref=1.2 Tsa=0.4 Tsb=0.5 {BAND}"
)
MODELS = {
    "TGOV1": TGOV1,
    "TGOV1DB": f"{TGOV1} {BAND}",
    "GAST": GAST,
    "GASTDB": f"{GAST} {BAND}",
    "HYGOV_PSSE": f"R=0.05 r=0.2 Tr=1 Tf=0.1 Tg=0.2 VELM=0.15 GMAX=0.8 GMIN=0.3 Dt=0.5 {WATER} {BAND}",
    "HYGOV4_PSSE": "Rperm=0.05 Rtemp=0.1 Tr=1 Tp=0.1 Tg=0.2 UO=0.1 UC=-0.15 PMAX=0.8 PMIN=0.3 Dturb=0.5 Hdam=1 "
    + WATER,
    "IEEEG1_PSSE": "K=20 T1=0.2 T2=0.1 T3=0.2 UO=0.2 UC=-0.3 PMAX=1 PMIN=0.3 T4=0.1 K1=0.3 T5=0.4 K3=0.2 T6=0.2 K5=0.2 "
    f"T7=0.1 K7=0.1 {BAND}",
    "IEESGO_PSSE": f"T1=0.1 T2=0.1 T3=0.2 T4=0.1 T5=0.4 T6=0.2 K1=20 K2=0.7 K3=0.4 PMAX=0.9 PMIN=0.2 {BAND}",
    "GGOV1": GGOV1,
    "GGOV1 hot": f"{GGOV1} Ldref=0.7 Dm=-2 Tn=220",
}
# The steady power at the limits, at speeds of 0.96 and 1.05.
LIMITS = {
    "TGOV1": (0.9 + 0.5 * 0.04, 0.2 - 0.5 * 0.05),
    "TGOV1DB": (0.9 + 0.5 * 0.039, 0.2 - 0.5 * 0.049),
    "GAST": (0.9 + 0.5 * 0.04, 0.2 - 0.5 * 0.05),
    "GASTDB": (0.9 + 0.5 * 0.04, 0.2 - 0.5 * 0.05),
    "HYGOV_PSSE": (1.2 * 0.72 + 0.5 * 0.04 * 0.8, 1.2 * 0.22 - 0.5 * 0.05 * 0.3),
    "HYGOV4_PSSE": (1.2 * 0.72 + 0.5 * 0.04 * 0.8, 1.2 * 0.22 - 0.5 * 0.05 * 0.3),
    "IEEEG1_PSSE": (0.8 * 1, 0.8 * 0.3),
    "IEESGO_PSSE": (0.9, 0.2),
    "GGOV1": (1.5 * (0.8 * 0.96 - 0.2) + 0.5 * 0.04, 1.5 * (0.3 * 1.05 - 0.2) - 0.5 * 0.05),
    "GGOV1 hot": (1.1 * 1.5 * ((0.7 / 1.5 + 0.2) * 0.96**2 - 0.2), 1.1 * 1.5 * (0.3 * 1.05 - 0.2)),
}
# Data for which ANDES's own model is right, where the machine's base is the system's.
NO_BAND = "dbU=0 dbL=0"
PAIRS = {
    ("GASTDB", "GAST"): NO_BAND,
    ("HYGOV_PSSE", "HYGOVDB"): "r=0.5 Tr=2 VELM=9",
    ("HYGOV4_PSSE", "HYGOV4"): "",
    ("IEEEG1_PSSE", "IEEEG1"): f"K1=0.5 {NO_BAND}",
    ("IEESGO_PSSE", "IEESGO"): NO_BAND,
}


@pytest.fixture(scope="module")
def family():
    return Family(MODELS, {"Rselect": -1, "Flag": 0, "AT": 0.7}, PAIRS, PHASES)


def test_every_parameter_matters(family):
    assert family.idle() == set()


def test_the_system_base_does_not_matter(family):
    for time_s in (SMALL_S, 3, DEEP_S):
        assert family.base_errors(time_s) == pytest.approx(dict.fromkeys(MODELS, 0), abs=1e-3)


def test_the_power_ends_at_its_limits(family):
    traces = family.first
    for place, name in enumerate(MODELS):
        reached = traces.output[[traces.at(DEEP_S), -1], place]
        assert reached == pytest.approx(LIMITS[name], abs=4e-3), name
        # A temperature limit is slow, and is passed for a while.
        if "GAST" not in name and "hot" not in name:
            assert traces.output[: traces.at(DEEP_S), place].max() < LIMITS[name][0] + 4e-3, name


def test_a_rate_limit_is_on_the_machines_base(family):
    traces, place = family.first, family.names.index("IEEEG1_PSSE")
    slopes = np.diff(traces.output[:, place]) / np.diff(traces.times_s)
    assert (slopes.max(), slopes.min()) == pytest.approx((0.8 * 0.2, -0.8 * 0.3), rel=0.1)


def test_ours_are_andess_own_where_those_are_right(family):
    for pair in PAIRS:
        ours, theirs = family.twins(pair, SMALL_S)
        assert np.abs(ours - theirs).max() < 2e-3 * np.abs(theirs).max(), pair

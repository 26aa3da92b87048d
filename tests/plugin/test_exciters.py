"""Every exciter and stabiliser through a small fall in the grid's voltage, a deep one, and a rise."""

import numpy as np
import pytest
from bench import Family, run, values

pytestmark = pytest.mark.slow

SMALL_S, DEEP_S, END_S = 0.6, 2.0, 3.0
PHASES = ((SMALL_S, 1, 0.997), (DEEP_S, 1, 0.7), (END_S, 1, 1.25))
# SE(E) E = 0.1 (E - 1)²
CURVE = "E1=2 SE1=0.05 E2=4 SE2=0.225"
ROTATING = f"TR=0.04 KA=50 TA=0.05 VRMAX=4 VRMIN=-1 KE=1 TE=0.2 {CURVE}"
DC = f"{ROTATING} TB=0.4 TC=0.2 TF1=0.5"
AC = f"{ROTATING} KC=0.1 KD=0.2"
AC1 = f"{AC} TB=0.4 TC=0.2 KF=0.02 TF=0.5"
STATIC = "TR=0.04 VIMAX=0.15 VIMIN=-0.15 TC=0.2 TB=0.4 KA=50 TA=0.05 VRMAX=5 VRMIN=-3 KC=0.1"
SEXS = "TATB=0.5 TB=0.4 K=50 TE=0.05 EMIN=-3 EMAX=4"
SOURCE = "KG=0.1 KP=4 KI=0.5 XL=0.1 THETAP=20 VBMAX=4.5 VGMAX=0.2 VMMAX=1 VMMIN=-0.8"
OUTPUT = "LSMAX=0.02 LSMIN=-0.02"
IEEEST = f"MODE=1 A1=0.1 A2=0.002 A3=0.05 A4=0.001 A5=0.2 A6=0.01 T1=0.2 T2=0.1 T3=0.2 T4=0.1 T5=2 T6=2 KS=20 {OUTPUT}"
ST2CUT = f"MODE=1 MODE2=4 K1=20 K2=0.2 T1=0.05 T2=0.05 T3=2 T4=2 T5=0.2 T6=0.1 T7=0.2 T8=0.1 T9=0.2 T10=0.1 {OUTPUT}"
MODELS = {
    "SEXS": SEXS,
    "SCRX": f"{SEXS} CSWITCH=0",
    "IEEET1": f"{ROTATING} KF=0.02 TF=0.5",
    "IEEET1_PSSE": f"{ROTATING} KF=0.02 TF=0.5",
    "IEEEX1": f"{DC} KF1=0.02",
    "IEEEX1_PSSE": f"{DC} KF1=0.02",
    "EXDC2_PSSE": f"{DC} KF1=0.02",
    "ESDC1A_PSSE": f"{DC} KF=0.02",
    "ESDC2A_PSSE": f"{DC} KF=0.02",
    "ESAC5A_PSSE": f"{ROTATING} KF=0.01 TF1=0.5 TF2=0.2 TF3=0.1",
    "EXAC1_PSSE": AC1,
    "ESAC1A_PSSE": f"{AC1} VAMAX=5 VAMIN=-1.5",
    "EXAC2_PSSE": f"{AC1} VAMAX=5 VAMIN=-1.5 KB=2 KH=0.2 KL=4 VLR=3.8 VRMIN=-3",
    "ESAC2A": f"{AC1} VAMAX=5 VAMIN=-1.5 KB=2 KH=0.2 VFEMAX=3.5 VRMIN=-3",
    "AC8B_PSSE": f"{AC} KA=2 kP=20 kI=10 kD=1 Td=0.1 VPMAX=3 VPMIN=-0.8 VFEMAX=3.5 VEMIN=0.5",
    "EXAC4": STATIC,
    "EXST1_PSSE": f"{STATIC} KF=0.002 TF=0.5",
    "ESST1A_PSSE": f"{STATIC} KF=0.002 TF=0.5 TC1=0.1 TB1=0.2 VAMAX=7 VAMIN=-5 KLR=1 ILR=2",
    "ESST3A_PSSE": f"{STATIC} {SOURCE} KM=0.4 TM=0.1",
    "ESST4B_PSSE": f"TR=0.04 KPR=10 KIR=5 TA=0.05 KPM=1 KIM=1 VRMAX=1.2 VRMIN=-0.8 KC=0.1 {SOURCE} VMMIN=-0.3",
    "IEEET3_PSSE": "TR=0.04 KA=20 TA=0.05 VRMAX=3 VRMIN=-1 KE=1 TE=0.2 KF=0.02 TF=0.5 KP=1.5 KI=0.5 VBMAX=3",
    "IEEEVC_PSSE": "rc=0.02 xc=0.05",
    "IEEEST": f"{IEEEST} VCU=1.3 VCL=0.5",
    "IEEEST_PSSE": f"{IEEEST} VCU=1.3 VCL=0.5",
    "ST2CUT_PSSE": f"{ST2CUT} VCU=0.3 VCL=-0.4",
    "PSS2A": "MODE=1 MODE2=3 M=4 N=2 Tw1=2 Tw2=2 T6=0.05 Tw3=2 Tw4=2 T7=2 Ks2=0.25 Ks3=1 T8=0.2 T9=0.05 Ks1=20 "
    "T1=0.2 T2=0.1 T3=0.2 T4=0.1 VSTMAX=0.02 VSTMIN=-0.02",
    "OEL": "ifd_max=1.5 allowed_s=0.5 K=0.2",
}
OTHERS = {"E2": 5, "CSWITCH": 1, "MODE": 3, "MODE2": 5, "VCU": 0.05, "VCL": 0.9}


def field_current(field, ifd, kc=0.0, kd=0.0):
    """That of a rotating exciter in a steady state."""
    volts = field + 0.577 * kc * ifd
    return volts + 0.1 * (volts - 1) ** 2 + kd * ifd


# The share of its ceiling that an exciter uses, from the field voltage, the terminal voltage and the field current.
USED = {
    "SEXS": lambda field, v, ifd: field / 4,
    "SCRX": lambda field, v, ifd: field / (4 * v),
    **dict.fromkeys(
        ("IEEET1", "IEEET1_PSSE", "IEEEX1", "IEEEX1_PSSE", "ESDC1A_PSSE", "ESAC5A_PSSE"),
        lambda field, v, ifd: field_current(field, ifd) / 4,
    ),
    **dict.fromkeys(("EXDC2_PSSE", "ESDC2A_PSSE"), lambda field, v, ifd: field_current(field, ifd) / (4 * v)),
    **dict.fromkeys(("EXAC1_PSSE", "ESAC1A_PSSE"), lambda field, v, ifd: field_current(field, ifd, 0.1, 0.2) / 4),
    "EXAC2_PSSE": lambda field, v, ifd: field_current(field, ifd, 0.1, 0.2) / (3.8 * 8 / 9),
    **dict.fromkeys(("ESAC2A", "AC8B_PSSE"), lambda field, v, ifd: field_current(field, ifd, 0.1, 0.2) / 3.5),
    "EXAC4": lambda field, v, ifd: field / (5 - 0.1 * ifd),
    **dict.fromkeys(("EXST1_PSSE", "ESST1A_PSSE"), lambda field, v, ifd: field / (5 * v - 0.1 * ifd)),
    "IEEET3_PSSE": lambda field, v, ifd: field / 3,
}
# Data for which ANDES's own model is right, where the machine's base is the system's.
PAIRS = {
    ("IEEET1_PSSE", "IEEET1"): "",
    ("IEEEX1_PSSE", "IEEEX1"): "",
    ("ESDC2A_PSSE", "ESDC2A"): "TR=0",
    ("ESAC5A_PSSE", "ESAC5A"): "",
    ("EXAC1_PSSE", "EXAC1"): "TR=0",
    ("ESAC1A_PSSE", "ESAC1A"): "KF=0",
    ("EXAC2_PSSE", "EXAC2"): "TR=0 KH=1 KL=1 VLR=9 VAMAX=9",
    ("AC8B_PSSE", "AC8B"): "",
    ("EXST1_PSSE", "EXST1"): "",
    ("ESST1A_PSSE", "ESST1A"): "KLR=0",
    ("ESST3A_PSSE", "ESST3A"): "VBMAX=9",
    ("ESST4B_PSSE", "ESST4B"): "VBMAX=9",
    ("IEEET3_PSSE", "IEEET3"): "",
    ("IEEEST_PSSE", "IEEEST"): "",
}


@pytest.fixture(scope="module")
def family():
    return Family(MODELS, OTHERS, PAIRS, PHASES, power_pu=0.3)


def test_every_parameter_matters(family):
    assert family.idle() == set()


def test_the_system_base_does_not_matter(family):
    for time_s in (SMALL_S, DEEP_S):
        assert family.base_errors(time_s) == pytest.approx(dict.fromkeys(MODELS, 0), abs=5e-3)


def test_the_field_ends_at_its_ceiling_and_never_passes_it(family):
    traces, end = family.first, family.first.at(DEEP_S)
    for name, share in USED.items():
        place = family.names.index(name)
        used = share(*(signal[: end + 1, place] for signal in (traces.output, traces.volts, traces.field_current)))
        assert (used[-1], used.max()) == pytest.approx((1, 1), abs=0.02), name
    for name in ("ESST3A_PSSE", "ESST4B_PSSE"):
        assert traces.output[:, family.names.index(name)].max() <= 4.5 + 1e-6


def test_ours_are_andess_own_where_those_are_right(family):
    for pair in PAIRS:
        ours, theirs = family.twins(pair, SMALL_S)
        assert np.abs(ours - theirs).max() < 0.01 * np.abs(theirs).max(), pair


def test_data_that_mean_the_same_act_the_same():
    def filtered(text):
        return "IEEEST_PSSE", values(f"{IEEEST} A1=0 A2=0 A3=0 A4=0 LSMAX=9 LSMIN=-9 {text}")

    reference = "IEEEST", filtered("A3=0.15 A4=0.005")[1]
    plain = values(MODELS["IEEET1"])
    same = [
        (reference, filtered("A1=0.15 A2=0.005")),
        (reference, filtered("A1=0.1 A3=0.05")),
        (filtered("A1=0.2 A6=0"), filtered("A5=0 A6=0")),
        (("IEEET1", plain | {"VRMAX": 4.9, "VRMIN": -4.9}), ("IEEET1_PSSE", plain | {"VRMAX": 0})),
    ]
    # With KE = 0 the regulator starts at a tenth of VRMAX, so the field can rise until saturation takes the rest.
    self_excited = "IEEET1_PSSE", plain | {"KE": 0, "VRMAX": 1, "TE": 0.05}
    traces = run([*(device for pair in same for device in pair), self_excited], PHASES[:2], power_pu=0.3)
    assert traces.output[:, 0:-1:2] == pytest.approx(traces.output[:, 1:-1:2], abs=2e-3)
    first, last = traces.output[[0, -1], -1]
    ke = (0.1 - 0.1 * (first - 1) ** 2) / first
    assert ke * last + 0.1 * (last - 1) ** 2 == pytest.approx(1, abs=0.01)

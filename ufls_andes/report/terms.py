"""What the names in a report mean."""

from collections import defaultdict
from collections.abc import Collection

from ufls_andes.model.feeder import EXISTING
from ufls_andes.model.scheme import Scheme
from ufls_andes.names import some
from ufls_andes.report.naming import is_designed
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST, Assessment

_DESIGNED = {
    "robust": "One set of settings, designed for every loss and condition at once.",
    "ideal": (
        "The paper's optimum for each scenario alone, in its linear model. It has other settings in each scenario, "
        "so it is a yardstick and cannot be installed."
    ),
    "mean": "The paper's choice (its AOS): the mean of the 'ideal' thresholds and amounts, by stage and load.",
    "min": "The lowest 'ideal' threshold and the smallest 'ideal' amount, by stage and load.",
    "max": "The highest 'ideal' threshold and the largest 'ideal' amount, by stage and load.",
}
MODEL_TERMS = {
    "ac-linear": "A prediction from ANDES's equations, linearised about one of its runs.",
    "linear": (
        "A prediction from the paper's model, which has no voltages and no governor limits. It can be wrong by "
        "tenths of a hertz, on either side."
    ),
}
QUANTITIES = {
    "ANDES": "The open-source power system simulator on whose equations every verdict rests.",
    "Run": "One simulation: one scheme, in one loss and one condition, with one set of errors in the relays and data.",
    "Imbalance": "As in PRC-006: an island's net load less the generation that is left, over that load.",
    "Nadir, peak": "The lowest and the highest frequency at any load bus.",
    "Shed": "The gross demand disconnected, as a share of the island's.",
    "Steady": "The steady-state deviation: the load buses' mean frequency in the last second, less nominal.",
    "Final voltage": "The lowest and the highest at any load bus in that second. One under 0.8 pu is no pass.",
    "Margin": "The least distance of frequency to the standard's curves and final band. A negative one is a violation.",
    "Gross, net": "Gross MW is demand. Net MW is that less the DER behind the same breakers.",
    "DER, β": "Generation such as rooftop solar. β is a load's DER over its demand; above 1 it back-feeds.",
    "V/Hz": "Voltage over frequency, both per unit. Too much of it overexcites generators and transformers.",
}
_ENVELOPE = {
    "Condition": "One operating point: its demand, its DER and the units that run.",
    "Envelope": "Every loss of generation that the settings must survive, in every condition.",
    "Compiled": "A much faster simulator, made from ANDES's equations. ANDES checks its most telling runs.",
    "Screened": "A loss that breaks the grid apart while frequency is still within the curves. It is not judged.",
    "Regret": "A run that today's or the conventional programme passes, and a design does not.",
}
OBJECTIVES = {
    "frequency": "the least weighted sum of frequency deviation and load shed",
    "least-shed": "the least load shed",
    "fewest-changes": "the fewest changes",
}
_GAP = "How far the objective lies above its lower bound, as a share of the objective."
_PAPER = "Owonikoko, Elsaadany, Pandey and Almassalkhi, arXiv 2401.04799."


def scheme_terms(results: Assessment, names: Collection[str]) -> dict[str, str]:
    """Settings that were given go by their file's name, whatever that is, and need no explanation."""
    if not is_designed(results):
        return {}
    known = _DESIGNED | {
        CONVENTIONAL: f"The '{results.study.programme.name}' programme, as equal shares of every load."
    }
    if results.revised:
        known |= {EXISTING: "Today's programme, before the changes.", ROBUST: "The revised programme, after them."}
    return {name: known[name] for name in names if name in known}


def terms(results: Assessment) -> dict[str, str]:
    meanings = QUANTITIES | _ENVELOPE
    if results.solves:
        meanings["Gap"] = _GAP
    if results.predictions:
        meanings["The paper"] = _PAPER
    return meanings


def supervision(scheme: Scheme) -> list[str]:
    """What a table of thresholds and delays leaves out."""
    stages: dict[str, list[str]] = defaultdict(list)
    for relay in scheme.relays:
        applies = {
            f"are blocked under {relay.block_pu:g} pu": relay.block_pu,
            "are blocked while their feeder exports": relay.block_export,
            f"need frequency to fall at {relay.rocof_min_hz_per_s:g} Hz/s or more": relay.rocof_min_hz_per_s,
            f"are blocked by a fall faster than {relay.rocof_max_hz_per_s:g} Hz/s": relay.rocof_max_hz_per_s,
            "are inverse-time, with the pickup shown at their threshold": relay.curve,
        }
        for text in (text for text, setting in applies.items() if setting):
            stages[text].append(relay.stage)
    return [
        f"Relays that {text}: {len(names):,}, in stage {some(dict.fromkeys(names))}." for text, names in stages.items()
    ]

"""What the names in a report mean, and why its scheme is the recommended one."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence

from ufls_andes.model.feeder import EXISTING
from ufls_andes.model.scenario import Scenario
from ufls_andes.model.scheme import Scheme
from ufls_andes.names import some
from ufls_andes.report.compare import BASELINE, Overall, limits_broken, scheme_names, standing
from ufls_andes.studies.assessment import Assessment

_DESIGNED = {
    "robust": "One set of settings, designed for every scenario at once.",
    "ideal": (
        "The paper's optimum for each scenario alone, in its linear model. It has other settings in each scenario, "
        "so it is a yardstick and cannot be installed."
    ),
    "mean": "The paper's choice (its AOS): the mean of the 'ideal' thresholds and amounts, by stage and load.",
    "min": "The lowest 'ideal' threshold and the smallest 'ideal' amount, by stage and load.",
    "max": "The highest 'ideal' threshold and the largest 'ideal' amount, by stage and load.",
}
MODEL_TERMS = {
    "andes": "A simulation of the whole grid in time, with its voltages and limits. It gives the verdict.",
    "ac-linear": "A prediction from ANDES's equations, linearised about one of its runs.",
    "linear": (
        "A prediction from the paper's model, which has no voltages and no governor limits. It can be wrong by "
        "tenths of a hertz, on either side."
    ),
}
QUANTITIES = {
    "ANDES": "The open-source power system simulator on whose equations every verdict rests.",
    "Imbalance": "The MW lost over the net load of the island that is judged.",
    "Nadir, peak": "The lowest and the highest frequency at any load bus.",
    "Shed": "The gross demand disconnected, as a share of the island's.",
    "Steady": "The steady-state deviation: the load buses' mean frequency in the last second, less nominal.",
    "Final voltage": "The lowest and the highest at any load bus in that second. It is not judged.",
    "Margin": "The least distance of frequency to the standard's curves and final band. A negative one is a violation.",
    "Gross, net": "Gross MW is demand. Net MW is that less the DER behind the same breakers.",
    "DER, β": "Generation such as rooftop solar. β is a load's DER over its demand; above 1 it back-feeds.",
    "V/Hz": "Voltage over frequency, both per unit. Too much of it overexcites generators and transformers.",
}
_ENVELOPE = {
    "Condition": "One operating point: its demand, its DER and the units that run.",
    "Envelope": "Every loss of generation that the settings must survive, in every condition.",
    "Replay": "A run of the envelope that ANDES makes again, to confirm the much faster compiled simulator.",
}
OBJECTIVES = {
    "frequency": "the least weighted sum of frequency deviation and load shed",
    "least-shed": "the least load shed",
    "fewest-changes": "the fewest changes",
}
GAP = "How far the objective lies above its lower bound, as a share of the objective."
_PAPER = "Owonikoko, Elsaadany, Pandey and Almassalkhi, arXiv 2401.04799."


def scheme_terms(results: Assessment, names: Collection[str]) -> dict[str, str]:
    """Settings that were given go by their file's name, whatever that is, and need no explanation."""
    known = {BASELINE: f"The '{results.study.programme.name}' programme, as equal shares of every load."}
    known |= _DESIGNED if results.solves else {}
    if results.revised:
        known |= {EXISTING: "The programme as it stands, before the changes.", "robust": "The programme after them."}
    return {name: known[name] for name in names if name in known and (results.solves or name != results.recommended)}


def terms(results: Assessment) -> dict[str, str]:
    found = (_ENVELOPE if results.envelope else {}) | QUANTITIES
    if results.solves:
        found["Gap"] = GAP
    if results.solves or any(run.model == "linear" for run in results.runs):
        found["The paper"] = _PAPER
    return found


def recommendation(results: Assessment) -> dict[str, list[str]]:
    """The choice follows a fixed rule, so say when the outcome speaks against it."""
    name = results.recommended
    if not results.solves or name not in ("robust", "mean"):
        return {}
    if results.revised:
        text = "'robust': the existing programme, with as few changes as the search could find."
    elif name == "robust":
        text = (
            "'robust', because it alone is designed to pass every scenario with one set of settings. It aims at "
            f"{OBJECTIVES[results.study.design.objective]}."
        )
    else:
        text = "'mean', the paper's mean of each scenario's own best settings, because 'robust' was not asked for."
    if standing(results, name) in ("fail", "inconclusive"):
        text = f"None. The verdict is on {text}"
        others = [other for other in scheme_names(results) if other in results.schemes and other != name]
        if passed := [o for o in others if standing(results, o) == "pass" and not limits_broken(results, o)]:
            text += f" These pass every scenario as set: {some(passed)}."
    elif name == "robust" and results.study.design.objective == "frequency" and standing(results, BASELINE) == "pass":
        ours, theirs = (Overall.of(results.select(own)).mean_shed_percent or 0.0 for own in (name, BASELINE))
        if ours > theirs:
            text += ' The conventional scheme passes too, and sheds less; objective = "least-shed" aims at that.'
    return {"Recommended": [text]}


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
    return [f"Relays that {text}: {len(own):,}, in stage {some(dict.fromkeys(own))}." for text, own in stages.items()]


def event_words(scenario: Scenario, listed: Callable[[Sequence[str]], str] = some) -> str:
    parts = [f"trip {listed(scenario.trip)}"] if scenario.trip else []
    parts += [f"open {listed(scenario.open)}"] if scenario.open else []
    parts += [f"island area {scenario.area}"] if scenario.area else []
    parts += [f"lose {mw:,.0f} MW at bus {bus}" for bus, mw in scenario.lose_mw.items()]
    parts += [f"judge the island of bus {scenario.island_bus}"] if scenario.island_bus else []
    return "; ".join(parts)

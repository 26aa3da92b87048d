"""What a set of runs shows and what it does not, told from the runs themselves."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Finding
from ufls_andes.model.island import WHOLE_GRID
from ufls_andes.model.split import unjudged
from ufls_andes.model.study import Study
from ufls_andes.model.variant import Variant
from ufls_andes.report.naming import island_title, unit_name
from ufls_andes.report.survey import Survey, survey_of
from ufls_andes.report.words import capital, count, joined, quoted, sentence, span
from ufls_andes.runs.bound import CONFIDENCE, missed_losses, upper_bound
from ufls_andes.runs.table import Runs
from ufls_andes.standards.review import review_of
from ufls_andes.studies.points import condition_findings

# The findings that change what the data mean. The summary tells these in full, and only counts the others.
_TOLD_CODES = (
    *("dropped-model", "dropped-data", "replaced-value", "stand-in", "doubtful-value"),
    *("unused-column", "unused-sheet", "stray-text", "duplicate"),
)
_OPERATING_POINT_CODES = ("dispatch", "voltage")
_CONDITIONS_TOLD = 3


def coverage(study: Study, runs: Runs, survey: Survey | None = None) -> dict[str, list[str]]:
    """Sentences by heading, on one scheme's runs."""
    runs = runs.on_given_data
    survey = survey or survey_of(study, runs)
    in_conditions = condition_findings(study, most=_CONDITIONS_TOLD)
    # [grid]'s own dispatch says nothing of the conditions.
    at_base = study.grid.findings if study.base.name in survey.with_runs or not study.solved else ()
    points = {
        "Before the event": [str(each) for each in (*at_base, *in_conditions) if each.code in _OPERATING_POINT_CODES],
        "Tested": _tested(study, runs) if runs else [],
        "Islands not judged": list(_other_islands(study)),
        "Modelled": _listed(modelled(study, runs, survey)),
        "Generators": list(_set_inside(study, survey)),
        "Named but not armed": _unmatched(survey),
        "Not checked": _listed(not_checked(study, runs, survey)) if runs else [],
        "Assumed or doubtful": doubts([*study.grid.findings, *in_conditions]),
    }
    return {heading: texts for heading, texts in points.items() if texts}


def _listed(subjects: Iterator[str]) -> list[str]:
    text = "; ".join(subjects)
    return [capital(sentence(text))] if text else []


def planned(study: Study, contingencies: Sequence[Contingency]) -> str:
    """Which losses these are, and whether they are all or a sample."""
    kinds = Counter(contingency.kind for contingency in contingencies if contingency.as_given)
    limit = f"{100 * study.envelope_options.imbalance_max:g} %"
    listed = {contingency.scenario.name for contingency in contingencies if contingency.kind == "listed"}
    sampled = kinds["drawn"] + kinds["searched"]
    # Each condition and island has all its losses if they are few, and a sample if not.
    if kinds["all"]:
        sample = f"in other conditions or islands a sample of {sampled:,}"
    else:
        sample = f"a sample of {sampled:,} of the losses up to {limit}"
    parts = (
        (len(listed), count(len(listed), "listed scenario")),
        (kinds["swept"], count(kinds["swept"], "other size")),
        (kinds["separation"], count(kinds["separation"], "separation")),
        (kinds["all"], f"all {count(kinds['all'], 'loss', 'losses')} of whole units up to {limit}"),
        (sampled, sample),
        (kinds["partial"], count(kinds["partial"], "partial loss", "partial losses")),
        (kinds["limit"], f"{kinds['limit']:,} at {limit} itself"),
    )
    text = joined((words for number, words in parts if number), most=len(parts))
    conditions = {contingency.condition.name for contingency in contingencies}
    if study.recipes:
        conditions.discard(study.base.name)
    if len(conditions) > 1:
        text += f", over {len(conditions):,} conditions"
    return capital(sentence(text))


def _tested(study: Study, runs: Runs) -> list[str]:
    contingencies = runs.contingencies
    judged = runs.judged
    sentences = [planned(study, contingencies), *_reach(study, runs)]
    sentences += _errors(dict.fromkeys(each.variant for each in contingencies))
    sentences += _bound(judged)
    sentences += _left_out(study, contingencies, judged)
    if judged and not any(run.result.stages for run in judged):
        sentences.append("No relay tripped in any run, so the settings themselves were not exercised.")
    if _trips_after_the_horizon(judged, study.simulation.horizon_s):
        sentences.append(
            f"Load shed is counted up to the horizon of {study.simulation.horizon_s:g} s; more relays trip after it."
        )
    for note, number in Counter(run.result.note for run in runs if run.result.note).items():
        sentences.append(sentence(f"ANDES itself made {count(number, 'run')}, as {note}"))
    return [" ".join(sentences)]


def _errors(variants: Collection[Variant]) -> Iterator[str]:
    """Variants that differ only in their draw of failing relays are told as one."""
    draws = Counter(replace(variant, failing_draw=0) for variant in variants if variant.name)
    is_drawn = any(variant.failing_draw for variant in variants)
    names = [
        variant.name.replace(";", " and") + (f" (at random, in {count(number, 'draw')})" if is_drawn else "")
        for variant, number in draws.items()
    ]
    if names:
        yield f"Each is also run with {', and with '.join(names)}."


def _percents_by_island(runs: Runs) -> dict[str, list[float]]:
    """Of the runs that are judged. An island has none if all its losses are screened."""
    by_island: dict[str, list[float]] = {}
    for run in runs.on_given_data:
        imbalance = run.contingency.balance.prc006_imbalance
        if math.isfinite(imbalance):
            percents = by_island.setdefault(run.contingency.island, [])
            if not run.screened:
                percents.append(100 * imbalance)
    return by_island


def _reach(study: Study, runs: Runs) -> Iterator[str]:
    by_island = _percents_by_island(runs)
    if not by_island:
        yield "The imbalance is undefined: DER covers the whole load of every island."
    if not any(by_island.values()):
        return

    percents = [percent for inside in by_island.values() for percent in inside]
    where = f", in {len(by_island)} islands" if len(by_island) > 1 else ""
    yield f"The imbalance is {span(percents, '.1f')} %{where}."
    if short := _short_of_the_standard(study, by_island):
        where = f", which is not reached in {quoted(short)}" if len(by_island) > 1 else ""
        yield f"PRC-006 asks for up to {_asked_percent(study):g} %{where}."


def _asked_percent(study: Study) -> float:
    review = review_of(study.standard)
    return 100 * review.imbalance if review else -math.inf


def _short_of_the_standard(study: Study, by_island: dict[str, list[float]]) -> list[str]:
    asked = _asked_percent(study)
    if not math.isfinite(asked):
        return []
    return [island_title(name) for name, inside in by_island.items() if not inside or round(max(inside), 1) < asked]


def reservations(study: Study, runs: Runs) -> Iterator[str]:
    """Where the runs show less than their verdict seems to say."""
    by_island = _percents_by_island(runs)
    if short := _short_of_the_standard(study, by_island):
        where = f" in {quoted(short)}" if len(by_island) > 1 else ""
        yield f"No run that is judged reaches PRC-006's imbalance of {_asked_percent(study):g} %{where}."
    for bound in _bound(runs.judged):
        yield f"The losses are a sample. {bound}"


def _bound(judged: Runs) -> Iterator[str]:
    missed, drawn = missed_losses(judged)
    if drawn:
        yield (
            f"Of the {drawn:,} losses drawn at random, {missed:,} did not pass; with {100 * CONFIDENCE:g} % "
            f"confidence, at most {100 * upper_bound(missed, drawn):.3g} % of such losses do not."
        )


def _left_out(study: Study, contingencies: Sequence[Contingency], judged: Runs) -> Iterator[str]:
    if not study.solved:
        return
    listed = {contingency.loss for contingency in contingencies if contingency.kind == "listed"}
    absent = [
        f"{scenario.name} in {condition.name}"
        for condition in study.conditions
        for scenario in study.scenarios
        if (condition.name, scenario.name) not in listed
    ]
    if absent:
        yield f"Left out, as nothing that they trip is running: {joined(absent)}."
    used = {run.contingency.condition.name for run in judged}
    empty = [condition.name for condition in study.conditions if condition.name not in used]
    if empty:
        yield f"No run was judged in {quoted(empty)}."


def _trips_after_the_horizon(runs: Runs, horizon_s: float) -> bool:
    responses = (run.result.response for run in runs if run.result.response)
    return any((response.breakers.time_s > max(horizon_s, response.figures_s)).any() for response in responses)


def _other_islands(study: Study) -> Iterator[str]:
    islands = []
    for island in unjudged(study.scenarios, study.events if study.scenarios else []):
        balance = f"{'is short of' if island.lost_mw > 0 else 'has a surplus of'} {abs(island.lost_mw):,.0f} MW"
        if not island.survivors:
            balance += ", with no running machine"
        share = island.demand_mw / study.grid.gross_mw.sum()
        load = f"{island.demand_mw:,.0f} MW of load ({100 * share:.0f} % of the grid's)"
        islands.append(f"in {island.name}, the island at bus {island.load_buses[0]} has {load}, and {balance}")
    yield from _listed(iter(islands))


def only_in(conditions: Sequence[str], among: Sequence[str]) -> str:
    """Empty if it holds in all."""
    return "" if set(among) <= set(conditions) else f"only in {quoted(conditions, _CONDITIONS_TOLD)}"


def modelled(study: Study, runs: Runs, survey: Survey) -> Iterator[str]:
    """What these runs hold that a study may go without."""
    if survey.motor_share:
        percents = [100 * share for share in survey.motor_share.values()]
        where = only_in(list(survey.motor_share), survey.with_runs)
        yield _with("induction motors", f"{span(percents, '.0f')} % of the demand", where)
    if survey.with_generator_trips:
        protected = len(survey.units) - len(survey.unprotected)
        units = f"on {protected} of {count(len(survey.units), 'unit')}"
        curves = joined(dict.fromkeys(setting.curve for setting in survey.trip_settings if setting.curve))
        yield _with("generator frequency trips", curves, units, only_in(survey.with_generator_trips, survey.with_runs))
    if survey.with_der_trips:
        yield _with("DER tripping", joined(survey.der_curves), only_in(survey.with_der_trips, survey.with_der))
    if survey.with_shunt_trips:
        banks = count(len(survey.switched_shunts), "bank")
        yield _with("shunt switching", banks, only_in(survey.with_shunt_trips, survey.with_runs))
    links = linked(runs)
    if links:
        yield f"relays that also {links}"
    if survey.with_restoration:
        yield _with("automatic load restoration", only_in(survey.with_restoration, survey.with_runs))
    if survey.with_failed_relays:
        yield _with("relays that have failed", only_in(survey.with_failed_relays, survey.with_runs))


def linked(runs: Runs) -> str:
    """What the scheme's relays do besides shedding load."""
    relays = runs[0].scheme.relays if runs else ()
    acts = {
        "shed shunts": any(relay.shunts for relay in relays),
        "trip units": any(relay.transfer_trip for relay in relays),
    }
    return joined(words for words, does in acts.items() if does)


def _set_inside(study: Study, survey: Survey) -> Iterator[str]:
    """R4 asks for these by name."""
    inside = survey.set_inside(study.standard) if review_of(study.standard) else []
    if inside:
        units = (
            "every unit"
            if len(inside) == len(survey.units) > 1
            else joined(unit_name(study.grid, idx) for idx in inside)
        )
        where = only_in(survey.with_generator_trips, survey.with_runs)
        yield sentence(_with(f"Set to trip inside PRC-006's modelling curves: {units}", where))


def _unmatched(survey: Survey) -> list[str]:
    """A name that is mistyped would else pass for a failure that does no harm."""
    texts = dict.fromkeys(text for state in survey.relay_states.values() for text in state.unmatched)
    return [f"In this scheme, {text}." for text in texts]


def _with(subject: str, *details: str) -> str:
    return f"{subject} ({', '.join(filter(None, details))})" if any(details) else subject


def not_checked(study: Study, runs: Runs, survey: Survey) -> Iterator[str]:
    variants = {run.contingency.variant for run in runs}
    if not study.standard.volts_per_hz:
        yield "V/Hz (the standard sets no limit)"
    if not survey.with_generator_trips:
        yield "generator frequency trips (none modelled)"
    if not survey.motor_share:
        yield "motors"
    if survey.with_shunts and not survey.with_shunt_trips and not any(r.shunts for r in runs[0].scheme.relays):
        yield "shunt switching"
    if not survey.with_restoration:
        yield "automatic load restoration"
    if survey.with_der and not survey.with_der_trips:
        yield "DER tripping (ride-through is assumed)"
    if not any(variant.offset_hz for variant in variants):
        yield "relay tolerance"
    if not survey.with_failed_relays and not any(variant.failing_share for variant in variants):
        yield "relays that fail to trip"
    if all(run.contingency.island == WHOLE_GRID for run in runs):
        yield "islanding"
    yield "other operating points"
    yield "line loading, voltage limits and other protection"


def doubts(findings: Sequence[Finding]) -> list[str]:
    """Data that is assumed, substituted, left out or doubted, in full; the other findings as a count."""
    # Whether DER rides through differs by condition, so that is told from the runs.
    findings = [finding for finding in findings if finding.code != "ride-through"]
    texts = [str(finding) for finding in findings if _is_told(finding)]
    texts = texts or ["No dynamic data is assumed or substituted."]
    rest = Counter(finding.level for finding in findings if not _is_told(finding) and finding.level != "note")
    if rest:
        texts.append(f"The report also lists {joined(count(number, level) for level, number in rest.items())}.")
    return texts


def _is_told(finding: Finding) -> bool:
    if finding.level == "assumption" or finding.code in _TOLD_CODES:
        return True
    return finding.level == "warning" and bool(finding.machines)

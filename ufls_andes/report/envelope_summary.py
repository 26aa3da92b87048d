"""The envelope in words."""

from collections import Counter
from collections.abc import Sequence

from ufls_andes.model.response import Ending
from ufls_andes.model.variant import AS_GIVEN
from ufls_andes.names import some
from ufls_andes.options.envelope import EnvelopeOptions
from ufls_andes.report.close_calls import close_calls
from ufls_andes.report.compare import BASELINE, figure
from ufls_andes.report.envelope_runs import envelope_of, leading
from ufls_andes.report.words import count, sentence
from ufls_andes.standards.review import review_of
from ufls_andes.studies.assessment import Assessment, Check, Subject
from ufls_andes.studies.envelope.outcome import CONFIDENCE, EnvelopeRun, Outcome
from ufls_andes.studies.plan.envelope import Kind, PlannedRun

_TOLD = 3


def tally(results: Assessment, outcome: Outcome) -> str:
    """It follows "it", and ends the headline."""
    parts = [f"fails {outcome.count('fail'):,}"] if outcome.count("fail") else []
    parts += [f"has no verdict in {outcome.count('inconclusive'):,}"] if outcome.count("inconclusive") else []
    conditions = len(results.study.conditions)
    where = "a sample of the envelope" if outcome.sample[0] else "the envelope"
    text = f"passes {outcome.count('pass'):,} of {count(len(outcome.judged), 'run')} over {where}"
    text += f" of {conditions:,} conditions" * (conditions > 1) + "".join(f", and {part}" for part in parts) + "."
    if replays := outcome.replays:
        agreed = sum(run.agrees for run in replays)
        text += f" ANDES agrees in {agreed} of the {count(len(replays), 'run')} that it replayed."
    if screened := outcome.screened:
        text += f" {count(len(screened), 'further run')} {'were' if screened[1:] else 'was'} screened out, not judged."
    return text


def comparison(results: Assessment, outcome: Outcome) -> str:
    text = "" if results.recommended else f"'{outcome.scheme}' {tally(results, outcome)} "
    if outcome.tls_percent is not None:
        text += f"Over the envelope it sheds {outcome.tls_percent:.1f} % of demand on average{_voltages(outcome)}."
    for other in (other for other in envelope_of(results).outcomes.values() if other is not outcome):
        name = f"'{other.scheme}'"
        if other.scheme == BASELINE:
            name = f"The conventional scheme ({results.study.programme.name})"
        text += f" {name} sheds {figure(other.tls_percent, '.1f')} %{_voltages(other)}, and passes "
        text += f"{other.count('pass'):,} of "
        text += count(len(other.judged), "run")
        text += f" (verdict: {results.status_of(other.scheme)})." if other.scheme in results.also_judged else "."
    return text.strip() + " The study's verdict is that of the worst." * bool(results.also_judged)


def _voltages(outcome: Outcome) -> str:
    metrics = [run.result.metrics for run in outcome.judged if run.result.metrics]
    if not metrics:
        return ""
    low_pu, high_pu = min(m.voltage_min_pu for m in metrics), max(m.voltage_max_pu for m in metrics)
    return f", with load voltages that end at {low_pu:.2f} to {high_pu:.2f} pu"


def envelope_points(results: Assessment) -> dict[str, list[str]]:
    if (outcome := leading(results)) is None:
        return {}
    short = [run for run in outcome.judged if run.status != "pass"]
    return {
        "Not passed": _shortfalls(outcome, short),
        "Least margin": [] if short else close_calls([(str(run), run.result.verdict) for run in outcome.judged]),
        "ANDES disagrees": [sentence(f"{run}: {reason(run)}") for run in outcome.replays if not run.agrees][:_TOLD],
        "Screened out": _screened(outcome.screened),
    }


def tested(results: Assessment) -> list[str]:
    outcome = leading(results)
    return [_losses(results, outcome), *_bound(outcome), *_exercised(outcome), *_in_andes(outcome)] if outcome else []


def covering(results: Assessment) -> list[Check]:
    """The variants, as a check that takes its subjects off the list of what was not checked."""
    if (outcome := leading(results)) is None:
        return []
    options = envelope_of(results).options
    covers: list[Subject] = ["tolerance"] if options.tolerance_hz else []
    covers += ["failures"] if options.failing_share else []
    passed, total = outcome.count("pass"), len(outcome.judged)
    return [Check("Envelope", "andes", passed, total, outcome.status or "inconclusive", covers=tuple(covers))]


def unconfirmed(results: Assessment, names: Sequence[str]) -> list[str]:
    """`names` are the schemes in the results."""
    if not results.study.has_envelope:
        return []
    outcomes, texts = results.envelope.outcomes if results.envelope else {}, []
    if swept := [name for name, outcome in outcomes.items() if not outcome.replayed]:
        texts.append(f"None of the envelope's runs was replayed for {some(swept)}.")
    if absent := [name for name in names if name not in outcomes]:
        texts.append(f"The envelope was not run for {some(absent)}; validate their settings files for that.")
    return texts


def reason(run: EnvelopeRun) -> str:
    verdict = run.result.verdict
    if run.replay is None or run.agrees:
        return verdict.reason
    told = (f"{own.status} ({own.reason})" for own in (verdict, run.replay.verdict))
    return "the compiled simulator gives {}, and ANDES {}".format(*told)


def cause(run: EnvelopeRun) -> str:
    """Why a run does not pass, in words that many runs share."""
    if not run.agrees:
        return "ANDES disagrees"
    if not run.result.ending.finished:
        return str(run.result.ending)
    missed = [criterion.name for criterion in run.result.verdict.criteria if criterion.margin < 0]
    return f"the {missed[0]}" if missed else "no verdict by the run's end"


def _shortfalls(outcome: Outcome, short: Sequence[EnvelopeRun]) -> list[str]:
    if not short:
        return []
    # One run for each loss, or its variants would fill the list.
    worst = list({id(run.planned.event): None for run in short})[:_TOLD]
    firsts = (next(run for run in short if id(run.planned.event) == key) for key in worst)
    texts = [sentence(f"{run}: {reason(run)}") for run in firsts]
    if len(short) > len(texts):
        causes = ", ".join(f"{number:,} on {text}" for text, number in Counter(map(cause, short)).most_common())
        given = sum(run.planned.variant == AS_GIVEN for run in short)
        varied = any(run.planned.variant != AS_GIVEN for run in outcome.runs)
        texts.append(f"In all, {causes}" + f"; {given:,} with the settings as given" * varied + ".")
        if len(outcome.by_condition()) > 1:
            conditions = Counter(run.planned.condition.name for run in short).most_common()
            texts.append(f"By condition: {some(f'{name} ({number:,})' for name, number in conditions)}.")
    return texts


def _screened(runs: Sequence[EnvelopeRun]) -> list[str]:
    losses = [run for run in runs if run.planned.variant == AS_GIVEN]
    if not losses:
        return []
    endings: Counter[Ending] = Counter(run.result.ending for run in losses)
    return [
        f"In {count(len(losses), 'loss', 'losses')}, the grid breaks down while its frequency is within the curves, "
        f"under the conventional programme too ({', '.join(f'{n:,} {ending}' for ending, n in endings.items())}): "
        f"{some(map(str, losses))}."
    ]


def planned(options: EnvelopeOptions, runs: Sequence[PlannedRun]) -> str:
    """Whether the losses are all or a sample."""
    losses = [run for run in runs if run.variant == AS_GIVEN]
    kinds, most = Counter(run.kind for run in losses), f"up to {100 * options.imbalance_max:g} % of net load"
    sampled, whole = (len({run.condition for run in losses if run.kind == kind}) for kind in ("drawn", "all"))
    parts: dict[Kind, str] = {
        "listed": count(kinds["listed"], "run") + " of the listed scenarios",
        "all": f"all {kinds['all']:,} {'other ' * bool(kinds['listed'])}losses of whole units {most}"
        + f" in {count(whole, 'condition')}" * bool(sampled),
        "drawn": f"a sample of {kinds['drawn']:,} of the losses {most}"
        + f" in {count(sampled, 'condition')}" * bool(whole),
        "searched": f"{kinds['searched']:,} more near the tightest",
    }
    return f"The envelope has {', and '.join(part for kind, part in parts.items() if kinds[kind])}."


def _losses(results: Assessment, outcome: Outcome) -> str:
    envelope, study = envelope_of(results), results.study
    text = planned(envelope.options, envelope.losses)
    if sizes := [size for run in outcome.judged if (size := run.planned.event.imbalance) == size]:
        text += (
            f" The largest imbalance is {100 * max(sizes):.1f} % of net load, the smallest {100 * min(sizes):.1f} %."
        )
        if (review := review_of(study.standard)) and round(max(sizes), 3) < review.imbalance:
            text += f" PRC-006 asks for up to {100 * review.imbalance:g} %."
    if variants := list(dict.fromkeys(filter(None, (run.planned.variant.name for run in outcome.runs)))):
        text += f" Each is run as given, and with {' and with '.join(name.replace(';', ',') for name in variants)}."
    ran, used = {(r.condition.name, r.event.name) for r in envelope.losses}, outcome.by_condition()
    pairs = ((condition.name, scenario.name) for condition in study.conditions for scenario in study.scenarios)
    if left_out := [f"{name} in {condition}" for condition, name in pairs if (condition, name) not in ran]:
        text += f" Left out, as nothing that they trip is running: {some(left_out)}."
    if empty := [condition.name for condition in study.conditions if not used.get(condition.name)]:
        text += f" No run was judged in {some(empty)}."
    return text


def _bound(outcome: Outcome) -> list[str]:
    if (bound := outcome.failure_rate_bound) is None:
        return []
    drawn, missed = outcome.sample
    return [
        f"Of the {drawn:,} drawn losses that were judged, {missed:,} did not pass. With {100 * CONFIDENCE:g} % "
        f"confidence, at most {100 * bound:.3g} % of the losses drawn this way do not."
    ]


def _in_andes(outcome: Outcome) -> list[str]:
    notes = Counter(run.result.note for run in outcome.runs if run.result.note)
    return [sentence(f"ANDES itself made {count(number, 'run')}, as {note}") for note, number in notes.items()]


def _exercised(outcome: Outcome) -> list[str]:
    if outcome.judged and not any(run.result.stages for run in outcome.judged):
        return ["No relay tripped in any run, so the settings themselves were not exercised."]
    return []

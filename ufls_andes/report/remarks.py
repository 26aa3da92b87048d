"""What one scheme's runs show, in sentences."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ufls_andes.report.naming import cause, island_title, run_words, scheme_title
from ufls_andes.report.overview import MOST_CONDITIONS, Standing
from ufls_andes.report.words import capital, count, how_often, joined, sentence
from ufls_andes.runs.bound import CONFIDENCE, upper_bound
from ufls_andes.runs.table import Run, Runs
from ufls_andes.studies.uncertainty import Sensitivity, sensitivities

_RUNS_TOLD = 2
SCREENED_TOLD = 25
_TELLING_SHARE = 0.2
DATA_NAMES = {
    "governors": "the governors' gain",
    "inertia": "the inertia",
    "load_exponent": "the loads' response to voltage",
}


@dataclass(frozen=True)
class Remark:
    text: str
    run: Run | None = None
    """The one that it names, to which the report links."""
    is_detail: bool = False
    """It is left to the report."""

    def __str__(self) -> str:
        return self.text


def _words(run: Run, standing: Standing) -> str:
    return run_words(run.contingency, standing.results.study)


def causes(runs: Runs) -> str:
    """Why these runs do not pass, the commonest cause first."""
    numbers = Counter(cause(run) for run in runs)
    return joined(f"{words} in {count(number, 'run')}" for words, number in numbers.most_common())


def shortfalls(standing: Standing) -> Iterator[Remark]:
    """The worst of the runs that do not pass. Those on which the simulators disagree are told apart."""
    missed = standing.missed
    told = missed.where(lambda run: run.agrees).one_for_each_loss().first(_RUNS_TOLD)
    for place, run in enumerate(told):
        yield Remark(sentence(f"{capital(_words(run, standing))}: {run.reason}"), run, is_detail=place > 0)
    if not told or len(missed) == 1:
        return
    text = f"In all, {causes(missed)}."
    if not any(run.contingency.as_given for run in missed):
        text += " Each of them has an error in the relays."
    if 1 < len(standing.by_condition) <= MOST_CONDITIONS:
        numbers = Counter(run.contingency.condition.name for run in missed)
        text += f" By condition: {joined(f'{name} ({number:,})' for name, number in numbers.most_common())}."
    if len({run.contingency.island for run in standing.judged}) > 1:
        numbers = Counter(island_title(run.contingency.island) for run in missed)
        text += f" By island: {joined(f'{name} ({number:,})' for name, number in numbers.most_common())}."
    yield Remark(text)


def disagreements(standing: Standing) -> Iterator[Remark]:
    for run in standing.replayed.where(lambda run: not run.agrees).first(_RUNS_TOLD):
        yield Remark(sentence(f"{capital(_words(run, standing))}: {run.reason}"), run)


def close_calls(standing: Standing) -> Iterator[Remark]:
    """Where runs that all pass come closest to a limit."""
    if standing.missed or not standing.judged:
        return
    tightest = standing.judged[0]
    yield Remark(f"In {_words(tightest, standing)}, frequency {tightest.result.verdict.tightest}.", tightest)

    # A V/Hz limit is an allowance of time, so it is only worth a word once some of that is used.
    used = (
        (1 - criterion.margin / criterion.allowed_s, criterion, run)
        for run in standing.judged
        for criterion in run.result.verdict.criteria
        if criterion.margin < criterion.allowed_s and criterion.kind == "volts-per-hz"
    )
    most = max(used, key=lambda each: each[0], default=None)
    if most:
        share, criterion, run = most
        text = f"bus {criterion.bus} uses {100 * share:.0f} % of the time that the {criterion.name} allows"
        yield Remark(f"In {_words(run, standing)}, {text}.", run, is_detail=share < _TELLING_SHARE)


def screened_losses(standing: Standing) -> Iterator[Remark]:
    """By the names that `accept_screened` takes."""
    losses = standing.screened
    if not losses:
        return
    endings = Counter(run.result.ending for run in losses)
    yield Remark(
        f"In {count(len(losses), 'loss', 'losses')} the grid breaks apart while its frequency is within the curves, "
        f"under the conventional programme too ({', '.join(f'{n:,} {ending}' for ending, n in endings.items())})."
    )
    for accepted, heading in ((False, "Not accepted"), (True, "Accepted")):
        names = dict.fromkeys(run.contingency.scenario.name for run in losses if run.accepted == accepted)
        if names:
            rest = " envelope.csv has them all." if len(names) > SCREENED_TOLD else ""
            yield Remark(f"{heading}: {joined(names, SCREENED_TOLD)}.{rest}")
    if not all(run.accepted for run in losses):
        yield Remark(
            "If they are beyond what load shedding can do, accept them with accept_screened = true under [envelope], "
            "or with a list of these names."
        )


def repeated_trips(standing: Standing) -> Iterator[Remark]:
    """Stages that trip again after their load is restored."""
    runs = standing.judged.where(lambda run: run.result.repeated_trips)
    if not runs:
        return
    most: dict[str, tuple[tuple[float, ...], Run]] = {}
    for run in runs:
        for stage, times_s in run.result.repeated_trips:
            if stage not in most or len(times_s) > len(most[stage][0]):
                most[stage] = times_s, run
    duration_s = standing.results.study.standard.duration_s
    for stage, (times_s, run) in most.items():
        early = sum(time_s <= duration_s for time_s in times_s)
        often = how_often(len(times_s))
        if 1 < early < len(times_s):
            often = f"{how_often(early)} in the first {duration_s:g} s, and {often} by {times_s[-1]:.0f} s,"
        yield Remark(f"Stage {stage} trips {often} in {_words(run, standing)}: its load is restored in between.", run)
    if len(runs) > 1:
        yield Remark(f"A stage trips again in {len(runs):,} of {count(len(standing.judged), 'run')}.")


def regrets_of(standing: Standing) -> Runs:
    """In the last fresh draw."""
    results = standing.results
    return results.runs.on_drawn_data.regrets(standing.name, results.baseline or "").worst_first()


def fresh_draw(standing: Standing) -> Iterator[Remark]:
    """Of a design."""
    results = standing.results
    drawn = standing.runs.on_drawn_data
    if not drawn or results.baseline is None:
        return
    regrets = regrets_of(standing)
    bound = upper_bound(len(regrets), len(drawn))
    text = (
        f"In a last fresh draw of {count(len(drawn), 'run')}, {standing.title} has "
        f"{count(len(regrets), 'regret') if regrets else 'no regret'} (a run that only "
        f"{scheme_title(results, results.baseline)} passes). With {100 * CONFIDENCE:g} % confidence, the chance of one "
        f"is at most {100 * bound:.3g} %."
    )
    both_miss = len(drawn) - drawn.count("pass") - len(regrets)
    if both_miss:
        text += f" Both miss the standard in {count(both_miss, 'run')} of the draw."
    yield Remark(text)
    for run in regrets.first(1):
        yield Remark(sentence(f"The worst regret is {_words(run, standing)}: {run.reason}"), run)


def on_uncertain_data(standing: Standing) -> Iterator[Remark]:
    """Of settings that were given."""
    drawn = standing.runs.on_drawn_data
    if not drawn or standing.results.baseline is not None:
        return
    text = f"With the data drawn within [uncertainty], it passes {drawn.count('pass'):,} of {count(len(drawn), 'run')}."
    most_harmful = sensitivities(standing.runs, standing.results.study)[:1]
    text += "".join(f" {_sensitivity_words(row)}" for row in most_harmful)
    yield Remark(f"{text} This does not change the verdict.")


def _sensitivity_words(row: Sensitivity) -> str:
    losses = count(row.losses, "tightest pass", "tightest passes")
    if row.newly_failing:
        effect = f"it loses {row.newly_failing} of its {losses}"
    elif row.margin_lost_hz > 0:
        effect = f"the margin of its {losses} shrinks by {row.margin_lost_hz:.3f} Hz on average"
    else:
        return f"No single datum narrows the margin of its {losses}."
    return f"It is most sensitive to {DATA_NAMES.get(row.key, row.key)}: with {row.variant.name}, {effect}."


def hours_at_risk(standing: Standing) -> list[str]:
    """The times of a series in which a run does not pass, or a screened loss is not accepted."""
    at_risk = {run.contingency.condition.name for run in standing.missed}
    at_risk |= {run.contingency.condition.name for run in standing.screened if not run.accepted}
    return [each.name for each in standing.results.study.conditions if each.time and each.name in at_risk]


def series_at_risk(standing: Standing) -> Iterator[Remark]:
    hours = hours_at_risk(standing)
    if hours:
        total = sum(1 for condition in standing.results.study.conditions if condition.time)
        yield Remark(f"{len(hours):,} of {total:,}: {joined(hours)}.")

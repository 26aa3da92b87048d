"""The verdict in words, with what it does and does not cover. The terminal and the report both print this."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from ufls_andes.model.solve import Solve
from ufls_andes.report import remarks
from ufls_andes.report.coverage import coverage
from ufls_andes.report.naming import limits_name
from ufls_andes.report.overview import Overview, Standing
from ufls_andes.report.programme import change_remarks, owner_remarks
from ufls_andes.report.remarks import Remark
from ufls_andes.report.remedy import remedy_remarks
from ufls_andes.report.tally import Tally, mean_of, where_both_finish
from ufls_andes.report.words import MODEL_NAMES, capital, count, joined, quoted, sentence
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import IDEAL, ROBUST, Assessment

Points = dict[str, list[Remark]]
"""By heading."""


@dataclass(frozen=True)
class Summary:
    status: str
    """'pass', 'fail', 'inconclusive' or 'unconfirmed'."""
    headline: str
    """It follows the status."""
    comparison: str
    points: Points
    flagged: bool = False
    """Whether the settings break a limit on settings, which does not change the status."""

    @property
    def brief_points(self) -> Points:
        """Without what is left to the report."""
        return points_of(
            {heading: [each for each in told if not each.is_detail] for heading, told in self.points.items()}
        )

    def __str__(self) -> str:
        lines = [f"{self.status.upper()}: {self.headline}", self.comparison]
        for heading, told in self.brief_points.items():
            if len(told) == 1:
                lines.append(f"{heading}: {told[0]}")
            else:
                lines += [f"{heading}:", *(f"- {remark}" for remark in told)]
        return "\n".join(filter(None, lines))


def summary(results: Assessment) -> str:
    return str(summarise(Overview(results)))


def points_of(by_heading: Mapping[str, Iterable[Remark | str]]) -> Points:
    """Without the headings that have nothing to say."""
    points = {
        heading: [Remark(sentence(each)) if isinstance(each, str) else each for each in told]
        for heading, told in by_heading.items()
    }
    return {heading: told for heading, told in points.items() if told}


def summarise(overview: Overview) -> Summary:
    results = overview.results
    lead = overview.lead
    designed = overview.standings.get(ROBUST, lead)
    broken = [breach.text for breach in lead.breaches]
    omitted = lead.scheme.omitted if lead.scheme else ()
    points = points_of(
        {
            "Not passed": remarks.shortfalls(lead),
            "Remedy for V/Hz": remedy_remarks(overview.remedy, overview.study),
            "Simulators disagree": remarks.disagreements(lead),
            "Screened out": remarks.screened_losses(lead),
            "Not assessed": results.gaps,
            "Relay records left out": omitted,
            "Obstacles": results.obstacles,
            "Hours at risk": remarks.series_at_risk(lead),
            "Changes": change_remarks(results),
            "Limits on settings": [capital(text) for text in broken if not _is_among(text, results.obstacles)],
            "Owners": owner_remarks(lead),
            "Least margin": remarks.close_calls(lead),
            "Restoration": remarks.repeated_trips(lead),
            "Uncertain data": [*remarks.fresh_draw(designed), *remarks.on_uncertain_data(lead)],
            **coverage(overview.study, lead.runs, overview.survey),
            "Not confirmed by ANDES": _unconfirmed(overview),
            "Solver": time_outs(results.solves),
            "Notes": [note for note in dict.fromkeys(results.notes) if not any(_is_among(t, [note]) for t in broken)],
        }
    )
    return Summary(overview.status, headline(overview), _comparison(overview), points, flagged=bool(broken))


def _is_among(text: str, sentences: Sequence[str]) -> bool:
    return any(text.casefold() in other.casefold() for other in sentences)


def headline(overview: Overview) -> str:
    limits = limits_name(overview.study.standard)
    lead = overview.lead
    if overview.results.recommended is None:
        why = f"none that ANDES ran meets {limits}" if overview.results.status else "the study has no verdict"
        return " ".join([f"No scheme is recommended, and {why}.", *screened_words(lead)])
    if not lead.runs.on_given_data:
        return " ".join(
            [f"ANDES has not run {lead.title}, so nothing shows that it keeps to {limits}.", *_reservations(overview)]
        )

    verb = {"pass": "meets", "fail": "does not meet"}.get(lead.status, "is not shown to meet")
    if lead.status == "fail" and not lead.missed:
        opening = f"{capital(lead.title)} is not accepted, though it {tally_words(lead.tally)} under {limits}."
    else:
        opening = f"{capital(lead.title)} {verb} {limits}: it {tally_words(lead.tally)}."
    return " ".join([opening, *screened_words(lead), _confirmation(overview), *_reservations(overview)])


def tally_words(tally: Tally) -> str:
    """It follows "it"."""
    parts = [f"passes {tally.passed:,} of {count(tally.runs, 'run')}"]
    if tally.failed:
        parts.append(f"fails {tally.failed:,}")
    if tally.undecided:
        parts.append(f"has no verdict in {tally.undecided:,}")
    return joined(parts)


def screened_words(standing: Standing) -> Iterator[str]:
    accepted = sum(run.accepted for run in standing.screened)
    waiting = len(standing.screened) - accepted
    for number, fate in ((waiting, "not judged"), (accepted, "accepted as beyond load shedding")):
        if number:
            losses = count(number, "screened loss breaks", "screened losses break")
            yield f"{losses} the grid apart, and {'is' if number == 1 else 'are'} {fate}."


def _confirmation(overview: Overview) -> str:
    replayed = overview.lead.replayed
    disputed = replayed.where(lambda run: not run.agrees)
    if not replayed:
        return "ANDES has confirmed none of them" + ("." if overview.study.uses_andes else ", as replays = 0.")
    if disputed:
        return f"The two simulators disagree on {len(disputed)} of the {count(len(replayed), 'run')} that both made."
    if len(replayed) == len(overview.lead.runs.on_given_data):
        return "ANDES has made every run."
    return f"ANDES confirms the {count(len(replayed), 'run')} that it checked."


def _reservations(overview: Overview) -> Iterator[str]:
    results = overview.results
    lead = overview.lead
    if results.gaps:
        yield "Part of the study could not be assessed."
    if lead.scheme and lead.scheme.omitted:
        yield f"{count(len(lead.scheme.omitted), 'relay record')} in its file could not be modelled."
    if results.obstacles:
        yield "No settings were found that keep every limit; these are the closest."
    elif lead.breaches:
        yield f"It breaks {count(len(lead.breaches), 'limit')} on settings."


def _comparison(overview: Overview) -> str:
    lead = overview.lead
    sentences = [] if overview.results.recommended else list(_verdicts([lead]))
    sentences += _shedding(overview)
    sentences += _verdicts(standing for standing in overview.leading if standing is not lead)
    if overview.results.also_judged:
        sentences.append("The study's verdict is that of the worst.")
    if overview.results.recommended and lead.status in ("fail", "inconclusive"):
        behind = [each for each in overview.standings.values() if each not in overview.leading and each.scheme]
        sentences += _verdicts(each for each in behind if each.status == "pass" and not each.breaches)
    return " ".join(sentences)


def _verdicts(standings: Iterable[Standing]) -> Iterator[str]:
    for standing in (standing for standing in standings if standing.judged):
        verdict = {"pass": "meets the limits", "fail": "fails", "inconclusive": "is inconclusive"}.get(standing.status)
        tally = tally_words(standing.tally)
        if standing.screened:
            tally += f", with {count(len(standing.screened), 'loss', 'losses')} screened out"
        if verdict:
            yield f"{capital(standing.title)} {verdict}: it {tally}."
        else:
            yield f"{capital(standing.title)} {tally}, which is not confirmed in ANDES."


def _shedding(overview: Overview) -> Iterator[str]:
    """A design beside today's programme; or else the lead scheme alone."""
    lead = overview.lead
    today = overview.today
    new = overview.standings.get(ROBUST, lead) if lead is today else lead
    subject = "it" if new is lead else new.title
    if today and today is not new:
        for model, ours, theirs in _like_with_like(new, today):
            ours, theirs = where_both_finish(ours, theirs)
            if ours:
                yield capital(_scope(model, ours, new) + _versus(subject, ours, theirs, today))
                return
    for model, runs in (("", lead.judged), *lead.predictions.items()):
        if runs:
            tally = Tally.of(runs) if model else lead.tally
            if math.isfinite(tally.mean_shed_percent):
                shed = f"it sheds {tally.mean_shed_percent:.1f} % of demand on average"
                yield capital(f"{_scope(model)}{shed}, and frequency falls to {tally.nadir_hz:.2f} Hz at the lowest.")
            return


def _like_with_like(new: Standing, old: Standing) -> Iterator[tuple[str, Runs, Runs]]:
    """A prediction stands in only for a scheme that was not simulated."""
    if new.judged:
        yield "", new.judged, old.judged
        return
    for model, runs in new.predictions.items():
        yield model, runs, old.predictions.get(model, Runs())


def _scope(model: str, compared: Runs | None = None, standing: Standing | None = None) -> str:
    if model:
        return f"in the {MODEL_NAMES[model]} prediction, "
    if compared and standing and len(compared) < sum(run.contingency.as_given for run in standing.judged):
        return f"over the {count(len(compared), 'loss', 'losses')} that both see to the end, "
    return ""


def _versus(subject: str, ours: Runs, theirs: Runs, today: Standing) -> str:
    new_percent = mean_of(ours, "tls_percent")
    old_percent = mean_of(theirs, "tls_percent")
    text = f"{subject} sheds {new_percent:.1f} % of demand on average, against {old_percent:.1f} % for {today.title}"
    if old_percent > 0 and f"{new_percent:.1f}" != f"{old_percent:.1f}":
        change = new_percent / old_percent - 1
        text += f": {100 * abs(change):.0f} % {'less' if change < 0 else 'more'}"
    new_pu = mean_of(ours, "voltage_min_pu")
    old_pu = mean_of(theirs, "voltage_min_pu")
    if math.isfinite(new_pu) and math.isfinite(old_pu):
        text += f". The lowest final voltage is {new_pu:.3f} pu on average, against {old_pu:.3f}"
    return sentence(text)


def _unconfirmed(overview: Overview) -> Iterator[str]:
    """The schemes that the headline and the comparison have not already called so."""
    predicted = [each.name for each in overview.standings.values() if each.predictions and not each.judged]
    if predicted:
        yield f"The figures of {quoted(predicted, 6)} are predictions, not verdicts."
    if overview.study.has_envelope and IDEAL in overview.standings and overview.standings[IDEAL].judged:
        yield "Each 'ideal' is made for one listed scenario, and says nothing of the envelope."


def time_outs(solves: Sequence[Solve]) -> list[str]:
    late = [
        f"{solve.scheme} (gap {100 * solve.gap:.1f} %)" if math.isfinite(solve.gap) else solve.scheme
        for solve in solves
        if solve.timed_out
    ]
    return [f"The time limit cut short {joined(late)}; another run may give other settings."] if late else []

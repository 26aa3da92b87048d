"""The verdict in words, with what it does and does not cover."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from ufls_andes.model.grid import Finding, Grid
from ufls_andes.model.solve import Solve
from ufls_andes.model.split import unjudged
from ufls_andes.model.study import Study
from ufls_andes.names import label, some
from ufls_andes.report import envelope_summary
from ufls_andes.report.close_calls import close_calls
from ufls_andes.report.compare import (
    BASELINE,
    MODEL_NAMES,
    MODELS,
    Overall,
    best_runs,
    limits_broken,
    scheme_names,
    standard_name,
    standing,
    status_of_run,
    untested,
    worst_first,
)
from ufls_andes.report.envelope_runs import charted, leading
from ufls_andes.report.programme import programme_points
from ufls_andes.report.terms import recommendation
from ufls_andes.report.words import capital, count, sentence
from ufls_andes.standards.review import review_of
from ufls_andes.studies.assessment import Assessment, Check, Run
from ufls_andes.studies.points import condition_findings

Points = dict[str, list[str]]
"""Sentences, by heading."""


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

    def __str__(self) -> str:
        lines = [f"{self.status.upper()}: {self.headline}", self.comparison]
        for heading, texts in self.points.items():
            lines += [f"{heading}:", *(f"- {text}" for text in texts)] if texts[1:] else [f"{heading}: {texts[0]}"]
        return "\n".join(filter(None, lines))


def summary(results: Assessment) -> str:
    return str(summarise(results))


def summarise(results: Assessment) -> Summary:
    # In the order of reading. Where two give one heading, their sentences are joined under it.
    sources: tuple[Callable[[Assessment], Points], ...] = (
        recommendation,
        envelope_summary.envelope_points,
        _outcome,
        programme_points,
        _settings,
        _evidence,
        _remarks,
    )
    points: Points = {}
    for source in sources:
        for heading, texts in source(results).items():
            points.setdefault(heading, []).extend(texts)
    status = standing(results, results.recommended)
    points = {heading: texts for heading, texts in points.items() if texts}
    flagged = bool(limits_broken(results, results.recommended))
    return Summary(status, _headline(results, status), _comparison(results), points, flagged)


def _outcome(results: Assessment) -> Points:
    return {
        "Not passed": _shortfalls(results),
        "Least margin": [] if leading(results) else least_margin(results.select()),
        "Obstacles": [*map(sentence, results.obstacles)],
    }


def _settings(results: Assessment) -> Points:
    recommended = results.schemes.get(results.recommended or "")
    return {"Settings": [capital(sentence(note)) for note in recommended.notes] if recommended else []}


def _evidence(results: Assessment) -> Points:
    study, shown = results.study, charted(results)
    tested = shown.select() or [run for run in shown.runs if run.verdict and not run.screened]
    checks, own = (*results.checks, *envelope_summary.covering(results)), condition_findings(study, most=3)
    # What is amiss before the event is named here, so that nobody blames it on the relays.
    amiss = [
        f
        for f in (*(study.grid.findings if results.runs or not study.solved else ()), *own)
        if f.code in ("dispatch", "voltage")
    ]
    return {
        "Before the event": [*map(str, amiss)],
        "Checks": _checks(results),
        **coverage(study, tested, checks, [*study.grid.findings, *own]),
        **({"Tested": envelope_summary.tested(results)} if leading(results) else {}),
        "Not confirmed by ANDES": [
            *_unconfirmed(results),
            *envelope_summary.unconfirmed(results, scheme_names(results)),
        ],
    }


def _remarks(results: Assessment) -> Points:
    recommended = results.schemes.get(results.recommended or "")
    return {
        "Solver": time_outs(results.solves),
        "Notes": [sentence(note) for note in results.notes if not recommended or note not in recommended.notes],
    }


def coverage(
    study: Study, runs: Sequence[Run], checks: Sequence[Check], findings: Sequence[Finding], forecast: bool = False
) -> Points:
    """What these ANDES runs show, what they say nothing about, and the data that they rest on."""
    gaps = "; ".join(_not_checked(study, checks, findings, forecast))
    return {
        "Tested": _tested(study, runs),
        "Islands not judged": _other_islands(study),
        "Not checked": [capital(sentence(gaps))] if runs else [],
        "Assumed or doubtful": _data(findings),
    }


def _other_islands(study: Study) -> list[str]:
    texts = []
    for island in unjudged(study.scenarios, study.events if study.scenarios else []):
        share = f" ({100 * abs(island.imbalance):.1f} % of its net load)" if math.isfinite(island.imbalance) else ""
        balance = f"{'is short of' if island.lost_mw > 0 else 'has a surplus of'} {abs(island.lost_mw):,.0f} MW{share}"
        texts.append(
            f"In {island.name}, the island at bus {island.load_buses[0]} has {island.demand_mw:,.0f} MW of load "
            f"({100 * island.demand_mw / study.grid.gross_mw.sum():.0f} % of the grid's), and {balance}"
            f"{'' if island.survivors else ', with no running machine'}."
        )
    return texts


def limits_of(study: Study) -> str:
    name = standard_name(study.standard)
    return f"the study's {name}" if name.endswith("limits") else f"the limits of {name}"


def _headline(results: Assessment, status: str) -> str:
    runs, missing = results.select(), untested(results, results.recommended)
    name, standard = f"'{results.recommended}'", limits_of(results.study)
    tally = Counter(map(status_of_run, runs))
    scenarios = count(len(runs) + len(missing), "scenario")
    if results.recommended is None:
        why = f"none of those that ANDES ran meets {standard}" if results.status else "the study has no verdict"
        text = f"no scheme is recommended, and {why}."
    elif outcome := leading(results):
        verdict = {"pass": "meets", "fail": "does not meet"}.get(status, "is not shown to meet")
        text = f"{name} {verdict} {standard}: it {envelope_summary.tally(results, outcome)}"
        if runs:
            text += f" In the base case it passes {tally['pass']} of {scenarios} in ANDES."
        if short := [check.name for check in results.checks if check.binding and check.status != "pass"]:
            text += f" A further check does not pass ({some(short)})."
    elif not runs:
        text = f"ANDES has not run {name}, so nothing shows that it meets {standard}."
    elif status == "pass":
        text = f"{name} meets {standard} in ANDES in {tally['pass']} of {scenarios}."
    else:
        parts = [f"fails {tally['fail']}"] if tally["fail"] else []
        parts += [f"has no verdict in {tally['inconclusive']}"] if tally["inconclusive"] else []
        parts += [f"was not run in {len(missing)}"] if missing else []
        text = f"{name} {'does not meet' if tally['fail'] else 'is not shown to meet'} {standard}: in ANDES it "
        text += f"{' and '.join(parts)} of {scenarios}."
        if not parts:
            short = [check.name for check in results.checks if check.binding and check.status != "pass"]
            why = f"a further check does not pass ({some(short)})" if short else "it breaks a limit of the design"
            text = f"{name} is not accepted: {why}. As set, it keeps to {standard} in {tally['pass']} of {scenarios}."
    if broken := limits_broken(results, results.recommended):
        text += f" Its stages break {count(len(broken), 'limit')} on settings."
    if results.obstacles and results.recommended:
        text += " No settings were found that meet every limit; these are the closest."
    return text + _screened(results)


def _screened(results: Assessment) -> str:
    names = {scenario.name for scenario in results.study.screened}
    if not names:
        return ""
    ending = {r.scenario: r.response.ending for r in results.runs if r.screened and not r.response.ending.finished}
    causes = ", ".join(f"{number} {cause}" for cause, number in Counter(ending.values()).items())
    return (
        f" {count(len(names), 'further scenario')} {'was' if len(names) == 1 else 'were'} screened out"
        f"{f' ({causes})' if causes else ''} and not judged."
    )


def _comparison(results: Assessment) -> str:
    name = results.recommended
    if outcome := leading(results):
        return envelope_summary.comparison(results, outcome)
    if results.also_judged:
        told = [f"'{other}' {standing(results, other)}" for other in results.also_judged]
        return f"The study's verdict is that of the worst settings. The others: {', '.join(told)}."
    if name is None:
        tallies = {scheme: Overall.of(results.select(scheme)) for scheme in scheme_names(results)}
        told = [f"'{scheme}' {own.passed} of {own.runs}" for scheme, own in tallies.items() if own.runs]
        return f"Scenarios passed in ANDES: {', '.join(told)}." if told else ""
    if not (ours := best_runs(results, name)):
        return ""
    text = _versus(results) if name != BASELINE else ""
    figures = Overall.of(ours)
    if not text and figures.finished:
        text = (
            f"{_scope(ours[0].model, figures.finished, figures.runs, 'finished')} it sheds "
            f"{figures.mean_shed_percent:.1f} % of demand on average; its lowest nadir is {figures.nadir_hz:.2f} Hz, "
            f"and its largest steady-state deviation {figures.deviation_hz:+.2f} Hz."
        ) + _voltages(figures)
    if name != BASELINE and (baseline := Overall.of(results.select(BASELINE))).runs:
        text += (
            f" The conventional scheme ({results.study.programme.name}) passes {baseline.passed} of "
            f"{count(baseline.runs, 'scenario')}."
        )
    return text.strip()


def _versus(results: Assessment) -> str:
    """Compare like with like: one model, and only the scenarios that both schemes finished."""
    for model in MODELS:
        pair = [results.select(name, model) for name in (results.recommended, BASELINE)]
        if all(pair):
            both = set.intersection(*({run.scenario for run in runs if run.metrics} for runs in pair))
            if not both:
                return ""
            new, old = (Overall.of([run for run in runs if run.scenario in both]) for runs in pair)
            return (
                f"{_scope(model, len(both), len(pair[0]), 'both schemes finished')} it sheds "
                f"{new.mean_shed_percent:.1f} % of demand on average, against {old.mean_shed_percent:.1f} % for the "
                f"conventional scheme; its lowest nadir is {new.nadir_hz:.2f} Hz against {old.nadir_hz:.2f} Hz, and "
                f"its largest steady-state deviation {new.deviation_hz:+.2f} Hz against {old.deviation_hz:+.2f} Hz."
            ) + _voltages(new, old)
    return ""


def _voltages(*schemes: Overall) -> str:
    """Voltage is not judged, but a scheme that sheds less by leaving it low should show that."""
    ranges = ["{:.2f} to {:.2f} pu".format(*own.voltage_pu) for own in schemes if own.voltage_pu]
    return f" Load voltages end at {' against '.join(ranges)}." if len(ranges) == len(schemes) else ""


def _scope(model: str, used: int, total: int, why: str) -> str:
    where = "In ANDES" if model == "andes" else f"In the {MODEL_NAMES[model]} prediction"
    return where if used == total else f"{where}, over the {count(used, 'scenario')} that {why},"


def _shortfalls(results: Assessment) -> list[str]:
    short = [(r.scenario, v) for r in worst_first(results.select()) if (v := r.verdict) and v.status != "pass"]
    texts = [sentence(f"{name} ({verdict.status}): {verdict.reason}") for name, verdict in short[:3]]
    return texts + ([f"Also {some([name for name, _ in short[3:]])}."] if short[3:] else [])


def least_margin(runs: Sequence[Run]) -> list[str]:
    return close_calls([(run.scenario, run.verdict) for run in worst_first(runs) if run.verdict])


def _checks(results: Assessment) -> list[str]:
    texts = [sentence(f"{check}{'' if check.binding else ', for information'}") for check in results.checks]
    return texts + ["These checks are sampled, not guaranteed."] * any(check.passed for check in results.checks)


def _tested(study: Study, runs: Sequence[Run]) -> list[str]:
    if not runs:
        return []
    sizes = [run.imbalance for run in runs if math.isfinite(run.imbalance)]
    if not sizes:
        return ["The imbalance is undefined: DER covers the whole load of every island."]
    smallest = f", the smallest {100 * min(sizes):.1f} %" if min(sizes) < max(sizes) else ""
    texts = [f"The largest imbalance is {100 * max(sizes):.1f} % of net load{smallest}."]
    if (review := review_of(study.standard)) and round(max(sizes), 3) < review.imbalance:
        texts.append(f"PRC-006 asks for up to {100 * review.imbalance:g} %.")
    if not any(run.response.trips for run in runs):
        texts.append("No relay tripped in any scenario, so the settings themselves were not exercised.")
    horizon_s = study.simulation.horizon_s
    if any(trip.time_s > horizon_s for run in runs for trip in run.response.trips):
        texts.append(f"Load shed is counted up to the horizon of {horizon_s:g} s; more relays trip after it.")
    return [" ".join(texts)]


def unprotected(grid: Grid) -> list[str]:
    """The machines that have no frequency relay."""
    relays = grid.case.rows("FreqTrip")
    guarded = {label(row["syn"]) for row in relays if row.get("u", 1) and row.get("syn") is not None}
    return [machine.idx for machine in grid.machines if machine.idx not in guarded]


def _not_checked(study: Study, checks: Sequence[Check], findings: Sequence[Finding], forecast: bool) -> Iterator[str]:
    grid = study.grid
    if not study.standard.volts_per_hz:
        yield "V/Hz (the standard sets no limit)"
    if bare := len(unprotected(grid)):
        where = "none modelled" if bare == len(grid.machines) else f"none on {bare} of {len(grid.machines)} machines"
        yield f"generator frequency trips ({where})"
    if study.simulation.restoration is None:
        yield "automatic load restoration"
    if any(finding.code == "ride-through" for finding in findings):
        yield "DER tripping (ride-through is assumed)"
    covered = {subject for check in checks if check.total for subject in check.covers}
    if "tolerance" not in covered:
        yield "relay tolerance"
    if "failures" not in covered:
        yield "relays that fail to trip"
    if not any(scenario.open or scenario.area for scenario in study.scenarios):
        yield "islanding"
    yield "errors in the forecast" if forecast else "other operating points"
    yield "voltage limits, line loading and other protection"


def _data(findings: Sequence[Finding]) -> list[str]:
    """Data that is assumed, substituted, left out or doubted, in full; the other findings as a count."""

    def bears(finding: Finding) -> bool:
        if finding.level == "assumption" or finding.code in (
            "dropped-model",
            "dropped-data",
            "replaced-value",
            "stand-in",
            "doubtful-value",
            "unused-column",
            "unused-sheet",
            "stray-text",
            "duplicate",
        ):
            return True
        return finding.level == "warning" and bool(finding.machines)

    findings = [finding for finding in findings if finding.code != "ride-through"]
    texts = [str(finding) for finding in findings if bears(finding)] or ["No dynamic data is assumed or substituted."]
    rest = Counter(finding.level for finding in findings if not bears(finding) and finding.level != "note")
    if rest:
        listed = " and ".join(count(number, level) for level, number in rest.items())
        texts.append(f"The report also lists {listed} in the case.")
    return texts


def _unconfirmed(results: Assessment) -> list[str]:
    simulated = {run.scheme for run in results.runs}
    names = scheme_names(results)
    names += [name for name in results.schemes if name not in simulated and name.partition("-")[0] not in simulated]
    names = [name for name in names if untested(results, name)]
    return [f"{some(names)}. Their figures are predictions, not verdicts."] if names else []


def time_outs(solves: Sequence[Solve]) -> list[str]:
    late = [s.scheme + f" (gap {100 * s.gap:.1f} %)" * math.isfinite(s.gap) for s in solves if s.timed_out]
    return [f"The time limit cut short {some(late)}; another run may give other settings."] if late else []

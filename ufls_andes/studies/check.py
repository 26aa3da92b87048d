"""Everything that is wrong or doubtful in a study, found without simulating its scenarios."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ufls_andes.designs.limits import Limits
from ufls_andes.errors import InfeasibleError, InputError, unknown
from ufls_andes.execution.workers import Workers
from ufls_andes.model.contingency import Contingency
from ufls_andes.model.grid import Finding
from ufls_andes.model.island import islands_in
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.names import some
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.existing import existing_scheme
from ufls_andes.studies.generate import generation_loss
from ufls_andes.studies.plan.envelope import plan
from ufls_andes.studies.plan.exposure import loss_named
from ufls_andes.studies.points import IslandPoint, condition_findings

MOST_CONDITIONS_TOLD = 12
# A loss of many units is named by their number and a hash.
_HASHED_NAME = re.compile(r"\d+-units-[0-9a-f]{8}")


@dataclass(eq=False)
class EnvelopeCheck:
    """As far as the study's faults let it get."""

    study: Study
    """With its conditions solved, if they can be."""
    contingencies: list[Contingency] = field(default_factory=list)
    islands: list[IslandPoint] = field(default_factory=list)
    armed: str = ""
    """The name of the settings whose load the islands count as armed."""
    findings: list[Finding] = field(default_factory=list)


def check(study: Study) -> tuple[Finding, ...]:
    """The case's findings, then the faults that would otherwise show only during a run, then doubts."""
    findings = list(study.grid.findings)
    with _noting_faults(findings):
        if study.design.objective == "fewest-changes":
            existing_scheme(study)
    with _noting_faults(findings):
        Limits.of(study)
    with _noting_faults(findings):
        study.programme.scheme(study.grid)
    with _noting_faults(findings):
        if study.simulation.restoration:
            study.simulation.restoration.check(study.grid.load_index, study.grid.nominal_hz)
    with _noting_faults(findings):
        if not study.scenarios and study.envelope is None:
            generation_loss(study.grid, study.generate)
    if study.scenarios:
        findings += _doubts(study)
    return tuple(findings)


def check_envelope(study: Study, workers: Workers) -> EnvelopeCheck:
    checked = EnvelopeCheck(study)
    with _noting_faults(checked.findings):
        checked.study = study = with_conditions(study, workers)
        checked.findings += condition_findings(study, most=MOST_CONDITIONS_TOLD)
        scheme = _in_service(study)
        checked.armed = scheme.name
        checked.islands = [
            IslandPoint.of(condition, island, scheme)
            for condition in study.conditions
            for island in islands_in(condition.grid, study.islands)
        ]
        # Scenarios that are yet to be generated have no runs to plan.
        if study.scenarios or study.envelope is not None:
            planned = plan(study)
            checked.contingencies = planned.contingencies
            checked.findings += [Finding("assumption", "islands", note) for note in planned.notes]
            checked.findings += [Finding("warning", "islands", f"{gap} The study cannot pass.") for gap in planned.gaps]
            checked.findings += _accepted_names(study, planned.contingencies)
    return checked


@contextmanager
def _noting_faults(findings: list[Finding]) -> Iterator[None]:
    try:
        yield
    except (InputError, InfeasibleError) as error:
        findings += [Finding("error", "study", line) for line in str(error).splitlines()]


def _in_service(study: Study) -> Scheme:
    """The programme of the feeder table, or else the conventional one."""
    if any(feeder.setting for feeder in study.feeders):
        return existing_scheme(study)
    return study.programme.scheme(study.grid, study.programme.name)


def _accepted_names(study: Study, contingencies: list[Contingency]) -> Iterator[Finding]:
    accepted = study.envelope_options.accept_screened
    kinds = {contingency.scenario.name: contingency.kind for contingency in contingencies}
    losses = [name for name, kind in kinds.items() if kind != "listed"]
    for name in () if isinstance(accepted, bool) else accepted:
        if name in losses or loss_named(name, study.grid) in losses:
            continue
        where = "envelope.accept_screened"
        if name in kinds:
            yield Finding("error", "study", f"{where}: '{name}' is a listed scenario, and those are always judged")
        elif _may_be_searched(loss_named(name, study.grid), contingencies):
            message = f"{where}: '{name}' is not in the sample; only the search near the tightest losses can meet it"
            yield Finding("note", "study", message)
        else:
            yield Finding("error", "study", f"{where}: {unknown('loss', name, losses)}")


def _may_be_searched(name: str, contingencies: list[Contingency]) -> bool:
    sampled = {(each.condition, each.island) for each in contingencies if each.kind == "drawn"}
    for condition, island in sampled:
        prefix = f"{island}: " if island else ""
        parts = name.removeprefix(prefix).split("+")
        in_order = [unit.idx for unit in condition.grid.units if unit.idx in parts]
        if name.startswith(prefix) and (parts == in_order or _HASHED_NAME.fullmatch(name.removeprefix(prefix))):
            return True
    return False


def _doubts(study: Study) -> Iterator[Finding]:
    machines = study.grid.machines
    armed = study.programme.armed_share
    doubted = {
        "lose no generation, so frequency will not fall": [event for event in study.events if event.lost_mw <= 0],
        "leave no machine with a governor, so only shedding and load relief can stop the fall": [
            event for event in study.events if not any(machines[number].gain_pu for number in event.survivors)
        ],
        f"lose more than the {armed:.1%} of demand that the conventional programme can shed": [
            event for event in study.events if event.lost_mw > armed * event.demand_mw
        ],
    }
    for text, events in doubted.items():
        if events:
            yield Finding("warning", "scenarios", f"Scenarios {some(event.name for event in events)} {text}.")

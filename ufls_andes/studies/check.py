"""Everything that is wrong or doubtful in a study, found without simulating its scenarios."""

from collections.abc import Callable, Iterator

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.model.grid import Finding
from ufls_andes.model.study import Study
from ufls_andes.names import some
from ufls_andes.studies.changes import existing_scheme
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.generate import generation_loss
from ufls_andes.studies.plan.envelope import PlannedRun, plan_runs, require_runs
from ufls_andes.studies.points import condition_findings
from ufls_andes.studies.prepare import limits_of


def check(study: Study) -> tuple[Finding, ...]:
    """The case's findings, then the faults that would otherwise show only during a run, then doubts."""
    grid, restoration = study.grid, study.simulation.restoration
    findings = list(study.grid.findings)
    steps: list[Callable[[], object]] = [
        lambda: limits_of(study),
        lambda: study.programme.scheme(grid),
        lambda: study.design.objective != "fewest-changes" or existing_scheme(study),
        lambda: None if restoration is None else restoration.check(grid.load_index, grid.nominal_hz),
        lambda: study.scenarios or study.envelope or generation_loss(grid, study.generate),
    ]
    for step in steps:
        try:
            step()
        except InputError as error:
            findings += [Finding("error", "study", line) for line in str(error).splitlines()]
    return (*findings, *(_doubts(study) if study.scenarios else ()))


def check_envelope(study: Study, workers: Workers) -> tuple[Study, list[PlannedRun], list[Finding]]:
    """The study with its conditions solved if they can be, the envelope's runs, and the findings in both."""
    runs: list[PlannedRun] = []
    findings: list[Finding] = []
    try:
        study = with_conditions(study, workers)
        findings += condition_findings(study, most=12)
        runs = plan_runs(study)
        if study.envelope is not None:
            require_runs(study, study.envelope_options, runs)
    except InputError as error:
        findings += [Finding("error", "study", line) for line in str(error).splitlines()]
    return study, runs, findings


def _doubts(study: Study) -> Iterator[Finding]:
    machines, armed = study.grid.machines, study.programme.armed_share
    for text, names in (
        ("lose no generation, so frequency will not fall", [e.name for e in study.events if e.lost_mw <= 0]),
        (
            "leave no machine with a governor, so only shedding and load relief can stop the fall",
            [e.name for e in study.events if not any(machines[i].gain_pu for i in e.survivors)],
        ),
        (
            f"lose more than the {armed:.1%} of demand that the conventional programme can shed",
            [e.name for e in study.events if e.lost_mw > armed * e.demand_mw],
        ),
    ):
        if names:
            yield Finding("warning", "scenarios", f"Scenarios {some(names)} {text}.")

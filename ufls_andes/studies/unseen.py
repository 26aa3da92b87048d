"""The robust scheme in scenarios that its design never saw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ufls_andes.execution.workers import Workers
from ufls_andes.model.scenario import Event, resolve_all
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.options.grid import GenerateOptions
from ufls_andes.standards.verdict import Verdict, is_frequency_event, judge
from ufls_andes.studies.evidence import check_of
from ufls_andes.studies.generate import generation_loss
from ufls_andes.studies.prepare import job_of
from ufls_andes.studies.robust import Robust, design_robust

_REDESIGNS = 3
_SIZES = (1.0, 0.9, 0.8, 0.65, 0.5)


def unseen_events(study: Study, count: int) -> list[Event]:
    """Losses from half the study's largest up to it, or up to the largest that it asked to have generated."""
    largest = min(max(event.imbalance for event in study.events), max(study.generate.imbalance))
    sizes = tuple(round(size * largest, 3) for size in _SIZES[:count])
    options = GenerateOptions(imbalance=sizes, count=-(-count // len(sizes)), seed=study.generate.seed + 1)
    drawn = generation_loss(study.grid, options, avoid=(*study.scenarios, *study.screened))
    return resolve_all(study.grid, [replace(s, name=f"unseen-{s.name.removeprefix('loss-')}") for s in drawn[-count:]])


def design_and_test(study: Study, workers: Workers, starts: Sequence[Scheme] = ()) -> Robust:
    """Design the robust scheme, and try it on `design.unseen` more scenarios. With `design.add_failing`, those
    that fail join the study and the design is made again."""
    robust = design_robust(study, workers, starts)
    if not study.design.unseen or robust.obstacles:
        return robust
    events, notes = unseen_events(study, study.design.unseen), []
    for redesigns in range(_REDESIGNS + 1):
        judged, screened = _try(robust.study, robust.scheme, events, workers)
        failing = [event for event, verdict in judged if verdict.status == "fail"]
        if not (failing and study.design.add_failing) or redesigns == _REDESIGNS or robust.obstacles:
            break
        notes.append(f"These unseen scenarios failed, and joined the design: {', '.join(e.name for e in failing)}.")
        events = [event for event in events if event not in failing]
        larger = replace(study, scenarios=(*robust.study.scenarios, *(event.scenario for event in failing)))
        robust = design_robust(larger, workers, [*starts, robust.scheme])
    if screened:
        notes.append(f"{screened} unseen scenarios are not counted: they break down under the conventional scheme too.")
    if failing and not study.design.add_failing:
        notes.append("Set add_failing = true under [design] to design for the failing unseen scenarios as well.")
    check = check_of("Scenarios that the design never saw", "andes", [(e.name, verdict) for e, verdict in judged])
    return replace(robust, checks=(*robust.checks, *[check] * bool(judged)), notes=(*robust.notes, *notes))


def _try(
    study: Study, scheme: Scheme, events: list[Event], workers: Workers
) -> tuple[list[tuple[Event, Verdict]], int]:
    """The verdicts, and the number of scenarios left out for being no frequency events under any scheme."""
    runs = [done.response for done in workers.simulate([job_of(study, e, scheme) for e in events], "Unseen scenarios")]
    doubtful = np.flatnonzero([not is_frequency_event(run, study.standard) for run in runs])
    jobs = [job_of(study, events[i], study.programme.scheme(study.grid)) for i in doubtful]
    again = workers.simulate(jobs, "Screening unseen scenarios")
    out = {i for i, done in zip(doubtful, again, strict=True) if not is_frequency_event(done.response, study.standard)}
    return [(e, judge(runs[i], study.standard)) for i, e in enumerate(events) if i not in out], len(out)

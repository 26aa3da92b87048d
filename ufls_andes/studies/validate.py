"""Given settings, judged by the standard."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count, product

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.model.feeder import DER_ASSUMED, DER_UNSAID
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study
from ufls_andes.runs.table import Runs
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.conditions import with_conditions
from ufls_andes.studies.evidence import evidence
from ufls_andes.studies.generate import with_scenarios
from ufls_andes.studies.listed import listed_at_base, predict_linear
from ufls_andes.studies.plan.envelope import Plan, plan
from ufls_andes.studies.uncertainty import try_on_other_data

_WORST_FIRST = ("fail", "inconclusive", None, "pass")


def validate(study: Study, settings: Scheme | Sequence[Scheme], workers: Workers) -> Assessment:
    """Several settings are put side by side, and the results recommend, so are judged on, the worst of them.

    The limits that settings break are in `Assessment.breaches`. They are reported, and do not change the status.
    """
    named = _by_name([settings] if isinstance(settings, Scheme) else settings)
    schemes = list(named.values())
    for scheme in schemes:
        scheme.check(study.grid)
    study = with_scenarios(with_conditions(_with_files_of(schemes, study), workers), workers)

    planned = plan(study) if study.has_envelope else Plan([])
    runs = evidence(study, schemes, planned.contingencies, workers, judged=named)
    runs += try_on_other_data(study, schemes, runs, workers)
    predictions = Runs()
    if study.uses_andes:
        predictions = predict_linear(list(product(schemes, listed_at_base(study))), study, workers)
    results = Assessment(study, named, runs, None, predictions=predictions, gaps=planned.gaps)

    def rank(name: str) -> tuple[int, int]:
        return _WORST_FIRST.index(results.status_of(name)), runs.of(name).judged.count("pass")

    worst = min(named, key=rank)
    others = tuple(name for name in named if name != worst)
    notes = (*planned.notes, *notes_on(named[worst], study, runs))
    return replace(results, recommended=worst, also_judged=others, notes=notes)


def notes_on(scheme: Scheme, study: Study, runs: Runs) -> tuple[str, ...]:
    """What a reader should know of the scheme that is judged, such as the regional rules that it breaks."""
    notes = list(scheme.notes)
    if _assumes_its_der(scheme, study, runs) and not any(note.startswith(DER_UNSAID) for note in notes):
        notes.append(f"{DER_UNSAID}. {DER_ASSUMED}")
    return (*notes, *presets.rule_notes(scheme, study.grid, study.design.limits, study.standard))


def _assumes_its_der(scheme: Scheme, study: Study, runs: Runs) -> bool:
    grid = study.grid
    unsaid = [relay for relay in scheme.relays if relay.der_fraction is None and not relay.feeders]
    if any(grid.loads[grid.load_index[relay.load]].der_mw for relay in unsaid):
        return True
    # A condition may have DER where [grid] has none.
    balances = (run.contingency.balance for run in runs if run.contingency.condition is not study.base)
    return bool(unsaid) and any(balance.load_mw < balance.demand_mw for balance in balances)


def _with_files_of(schemes: Sequence[Scheme], study: Study) -> Study:
    files = dict(study.files)
    for scheme in schemes:
        for file, sha in scheme.files.items():
            # Two settings files may have one name, but their schemes never do.
            is_new_or_same = files.get(file, sha) == sha
            files[file if is_new_or_same else f"{file} ({scheme.name})"] = sha
    return replace(study, files=files)


def _by_name(schemes: Sequence[Scheme]) -> dict[str, Scheme]:
    """Files in two folders may have one stem. Names become file names, and some file systems ignore case."""
    if not schemes:
        raise InputError("there are no settings to validate")
    named: dict[str, Scheme] = {}
    for scheme in schemes:
        taken = {name.casefold() for name in named}
        names = (scheme.name if number == 1 else f"{scheme.name}-{number}" for number in count(1))
        name = next(name for name in names if name.casefold() not in taken)
        named[name] = replace(scheme, name=name)
    return named

"""The capacitor banks whose tripping would help V/Hz, in words."""

from collections.abc import Iterator

from ufls_andes.model.study import Study
from ufls_andes.report.remarks import Remark
from ufls_andes.report.words import count, joined
from ufls_andes.studies.shunt_remedy import PICKUP_S, RISE_PU, Remedy, Trial

# A smaller fall of V/Hz does not show in three decimals.
_LEAST_HELP_PU = 0.001


def remedy_remarks(remedy: Remedy | None, study: Study) -> Iterator[Remark]:
    if remedy is None:
        return
    worst = remedy.runs[0]
    names = worst.contingency.condition.grid.shunt_names
    total = len(remedy.runs)
    where = f" in '{worst.contingency.condition.name}'" if study.recipes else ""
    runs = f"The {total} worst runs{where} were" if total > 1 else f"The worst run{where} was"
    further = f" Not tried: {count(remedy.untried, 'bank')} further away." if remedy.untried else ""
    yield Remark(
        f"{runs} made again with capacitors tripping, {PICKUP_S:g} s after frequency falls under "
        f"{remedy.under_hz:g} Hz or their voltage rises by {RISE_PU:g} pu ([[grid.shunt_trip]]).{further}",
        worst,
    )

    def named(trial: Trial) -> str:
        return joined((f"{names[idx]} ({idx})" for idx in trial.banks), len(trial.banks))

    for trial in filter(_helps, remedy.alone):
        yield Remark(f"Tripping {named(trial)} {_effect(trial, total)}.")
    idle = [named(trial) for trial in remedy.alone if not _helps(trial)]
    if idle:
        yield Remark(f"Tripping {'one of ' * (len(idle) > 1)}{joined(idle, len(idle))} does not help.")
    if remedy.together and not any(trial.passed == total for trial in remedy.alone):
        banks = "them all" if remedy.alone else f"{named(remedy.together)} together"
        yield Remark(f"Tripping {banks} {_effect(remedy.together, total)}.")


def _helps(trial: Trial) -> bool:
    return trial.cleared > 0 or trial.lowered_pu >= _LEAST_HELP_PU


def _effect(trial: Trial, total: int) -> str:
    if trial.cleared:
        verb = "pass" if trial.passed > 1 else "passes"
        return f"clears V/Hz in {trial.cleared} of {total}, and {trial.passed or 'none'} then {verb}"
    if _helps(trial):
        return f"lowers V/Hz by {trial.lowered_pu:.3f} pu, which is not enough"
    return "does not help"

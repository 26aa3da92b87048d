"""A sweep in words."""

from collections.abc import Iterator

from ufls_andes.names import some
from ufls_andes.report.coverage import coverage
from ufls_andes.report.words import count
from ufls_andes.runs.table import Run
from ufls_andes.studies.sweep import Climb, Sweep


def sweep_lines(sweep: Sweep) -> Iterator[str]:
    uses_andes = sweep.study.uses_andes
    told = [climb for climb in sweep.climbs if climb.is_confirmed or not uses_andes]
    for climb in told:
        yield f"{_title(climb, sweep)}: {_outcome(climb)}"
    if len(told) < len(sweep.climbs):
        more = count(len(sweep.climbs) - len(told), "more loss", "more losses")
        yield f"{more} of the series reach at least as far in the compiled simulator. ANDES has not confirmed them."
    yield _overall(sweep)

    screened = sweep.others.screened.one_for_each_loss()
    if screened:
        accepted = sum(run.accepted for run in screened)
        yield (
            f"Not swept, as they break the grid apart under the conventional programme too: {some(screened)}. "
            f"The study accepts {accepted:,} of these {len(screened):,}; any other leaves it inconclusive."
        )
    yield from (*sweep.plan.gaps, *sweep.plan.notes, *sweep.scheme.notes)
    for heading, texts in coverage(sweep.study, sweep.steps).items():
        if heading != "Tested":
            yield from (f"{heading}: {text}" for text in texts)


def _title(climb: Climb, sweep: Sweep) -> str:
    name = climb.loss.scenario.name
    return f"{name} in '{climb.loss.condition.name}'" if sweep.study.recipes else name


def _outcome(climb: Climb) -> str:
    parts = ["no imbalance that was tried passes"]
    if climb.largest is not None:
        verb = "passes" if climb.is_confirmed else "unconfirmed, holds"
        parts = [f"{verb} up to {climb.largest:.1%} ({climb.largest * climb.loss.balance.load_mw:,.0f} MW)"]
    miss = climb.first_miss
    if miss is None:
        return f"{parts[0]}, the largest tried"

    parts.append(_missed(climb.steps[miss][0], miss))
    as_it_stands = climb.steps.get(climb.own_size)
    if as_it_stands and climb.own_size > miss and not as_it_stands[0].passed:
        parts.append(f"as it stands, {_missed(as_it_stands[0], climb.own_size)}")
    return "; ".join(parts)


def _missed(run: Run, imbalance: float) -> str:
    variant = f", with {run.contingency.variant.name}" if run.contingency.variant.name else ""
    return f"{run.status} at {imbalance:.1%}{variant}: {run.reason}"


def _overall(sweep: Sweep) -> str:
    reach = "no imbalance that was tried" if sweep.largest is None else f"up to {sweep.largest:.1%}"
    name = sweep.scheme.name
    standard = sweep.study.standard.name
    text = f"Over all scenarios, '{name}' passes {standard} at {reach}."
    if not sweep.study.uses_andes:
        text = (
            f"UNCONFIRMED: with replays = 0, only the compiled simulator finds '{name}' within {standard} at {reach}."
        )
    elif sweep.scheme.omitted:
        text = f"Over all scenarios, the relays of '{name}' that we can model keep to {standard} at {reach}."
    weakest = sweep.weakest
    if weakest and weakest.largest is not None and weakest.largest > (sweep.largest or 0):
        text += " Above that, a loss breaks the grid apart."
    elif weakest and weakest.first_miss is not None and len(sweep.climbs) > 1:
        text += f" The weakest is {_title(weakest, sweep)}."
    if sweep.others.judged and sweep.study.envelope is not None:
        text += (
            " Of the envelope, the largest loss, the tightest and the smallest that does not pass were swept in each "
            "condition and island."
        )
    return f"{text} Imbalances between those tried are not covered, and the same machines trip at every size."

"""What a user must be told about the robust scheme, in words."""

from collections import Counter
from collections.abc import Iterator

from ufls_andes.designs.breaches import breaches
from ufls_andes.designs.limits import Limits
from ufls_andes.designs.robust.forecast import BAND_HIGH, BAND_LOW, OVER, UNDER
from ufls_andes.designs.robust.lessons import MEAN_VOLTAGE_LIMIT_PU
from ufls_andes.designs.robust.search import RobustSearch
from ufls_andes.names import some
from ufls_andes.runs.table import Runs
from ufls_andes.studies.assessment import CONVENTIONAL, ROBUST

_MOST_NAMED = 5
_LIMIT_NAMES = {
    UNDER: "the under-frequency curve",
    OVER: "the over-frequency curve",
    BAND_LOW: "the band's lower edge",
    BAND_HIGH: "the band's upper edge",
}
_TROUBLES = {
    "breakdown": "to keep the machines in step as the voltage sags at bus",
    "voltage": "to hold up the voltage at bus",
    "volts-per-hz": "to hold down V/Hz at bus",
}


def notes(runs: Runs, search: RobustSearch, objection: str, recommended: str, advise: bool) -> Iterator[str]:
    """With `advise`, it also looks into what the study's keys rule out."""
    if objection and recommended == CONVENTIONAL:
        yield (
            "No better scheme was found, so the conventional one is recommended. "
            f"The best design falls short: {objection}."
        )
        return
    if objection:
        yield (
            f"The design falls short: {objection}. It is recommended all the same, because the conventional programme "
            "fails more runs, or does not keep the study's limits."
        )

    yield from _margins(search)
    yield from _troubles(search)
    yield from _known_regrets(search)
    yield from _voltage(runs)
    yield from _default_limits(runs.of(ROBUST), search.limits)
    if advise and not search.limits.options.rocof_supervision and (shed := search.shed_with_rocof_supervision()):
        yield (
            "ROCOF supervision would pay: in the search's typical runs, a first design with it sheds "
            f"{shed.with_it:.1f} % on average, against {shed.without:.1f} % now. To design and check one, set "
            "rocof_supervision = true under [design]."
        )


def _margins(search: RobustSearch) -> Iterator[str]:
    least_hz = search.limits.aimed_margin_hz
    margins_hz = search.lessons.margins_hz
    if raised := [
        f"{margins_hz[row]:.3f} Hz to {name}" for row, name in _LIMIT_NAMES.items() if margins_hz[row] > least_hz
    ]:
        yield f"The search found that it needs a margin of {', and '.join(raised)}."


def _troubles(search: RobustSearch) -> Iterator[str]:
    places = Counter((crisis.trouble.cause, crisis.trouble.bus) for crisis in search.lessons.crises.values())
    aims = [
        f"{aim} {some(bus for (kind, bus), _ in places.most_common() if kind == cause)}"
        for cause, aim in _TROUBLES.items()
        if any(kind == cause for kind, _ in places)
    ]
    if aims:
        yield f"Beside frequency, the stages are timed and placed {'; and '.join(aims)}."


def _known_regrets(search: RobustSearch) -> Iterator[str]:
    if missed := search.known_regrets:
        yield (
            f"The search also drew {search.pool_size:,} runs, and simulated the {len(search.harsh_draw.taken):,} that "
            f"were likeliest to fail. In those and its earlier draws, the design loses {len(missed)} that the "
            f"conventional programme survives, such as {missed[0]}. It found no way to save them that is worth the "
            "load which it would shed in other losses."
        )


def _voltage(runs: Runs) -> Iterator[str]:
    own_pu = runs.of(ROBUST).judged.mean("voltage_min_pu")
    usual_pu = runs.of(CONVENTIONAL).judged.mean("voltage_min_pu")
    if own_pu is not None and usual_pu is not None and usual_pu - own_pu > MEAN_VOLTAGE_LIMIT_PU:
        yield (
            f"No settings were found whose lowest final voltage stays within {MEAN_VOLTAGE_LIMIT_PU:g} pu of the "
            f"conventional programme's: it averages {own_pu:.3f} pu, against {usual_pu:.3f}."
        )


def _default_limits(runs: Runs, limits: Limits) -> Iterator[str]:
    """A limit that the study only takes by default does not fail it."""
    if not runs[0].scheme.relays:
        yield "The robust scheme has no relays: no run needs one, and design.armed_share is 0."
    for breach in breaches(runs[0].scheme, limits):
        if not breach.stated:
            yield f"No settings were found that keep the default of design.{breach.key}: {breach}."
    if not limits.floor_is_firm and (text := _under(runs.judged, "nadir_hz", limits.floor_hz, "Hz")):
        yield f"The default floor gives way as far as the conventional programme goes: {text}."


def obstacles(runs: Runs, limits: Limits) -> Iterator[str]:
    """What keeps the scheme of these runs from passing."""
    yield from _failures(runs, limits)
    yield from own_limits_missed(runs.judged, limits)
    for breach in breaches(runs[0].scheme, limits):
        if breach.stated or breach.key == "owner_band":
            yield f"No settings were found that keep design.{breach.key}: {breach}."


def own_limits_missed(runs: Runs, limits: Limits) -> Iterator[str]:
    """The limits on runs that the study sets, and that no standard has."""
    if limits.floor_is_firm and (text := _under(runs, "nadir_hz", limits.floor_hz, "Hz")):
        yield f"No settings were found that keep design.floor_hz: {text}."
    if text := _under(runs, "voltage_min_pu", limits.options.voltage_min_pu, "pu"):
        yield f"No settings were found that keep design.voltage_min_pu: {text}."
    too_close = runs.where(lambda run: run.passed and run.margin_hz < limits.least_margin_hz)
    if limits.margin_is_firm and too_close:
        closest = min(too_close, key=lambda run: run.margin_hz)
        yield f"No settings were found that keep design.margin_hz: {closest} has {closest.margin_hz:.3f} Hz."


def _under(runs: Runs, figure: str, least: float, unit: str) -> str:
    values = {run: getattr(run.result.metrics, figure) for run in runs if run.result.metrics}
    low = [run for run, value in values.items() if value < least]
    if not low:
        return ""
    lowest = min(low, key=values.__getitem__)
    return f"{len(low):,} of the runs go under {least:g} {unit}, and {lowest} reaches {values[lowest]:.3f} {unit}"


def _failures(runs: Runs, limits: Limits) -> Iterator[str]:
    """Each failure that ANDES confirms, with the limits on settings that bear on it."""
    options = limits.options
    most_share = min(sum(most for _, most in limits.stage_ranges), options.load_max_share if not limits.feeders else 1)
    confirmed = runs.judged.replayed.where(lambda run: run.status == "fail").worst_first()
    for run in confirmed.one_for_each_loss().first(_MOST_NAMED):
        balance = run.contingency.balance
        text = f"{run}: no settings were found that pass. With the closest: {run.reason}."
        if balance.lost_mw <= 0:
            yield f"{text} The island has too much generation, which no load shedding can mend."
            continue
        armable_mw = limits.grid.gross_mw[limits.allowed & run.contingency.event.has_load].sum()
        yield (
            f"{text} It loses {balance.lost_mw:,.0f} MW; design.stages, slow_stages, stage_share and exclude allow "
            f"{min(most_share * balance.demand_mw, armable_mw):,.0f} MW at most, no sooner than "
            f"{options.pickup_s + options.breaker_s:g} s after {limits.high_hz[0]:g} Hz."
        )

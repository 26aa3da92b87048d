"""Values of [grid] that are allowed, but more likely to be in another unit than meant."""

from collections.abc import Iterator

from ufls_andes.model.grid import Finding
from ufls_andes.options.grid import GridOptions

# A trip setting further than this share from nominal is for another frequency, or in per unit.
_NEAR_NOMINAL = 0.15


def likely_slips(options: GridOptions, nominal_hz: float) -> list[Finding]:
    return [Finding("warning", "doubtful-value", f"[grid] {text}.") for text in _slips(options, nominal_hz)]


def _slips(options: GridOptions, nominal_hz: float) -> Iterator[str]:
    for name, high in (("headroom", 1.0), ("droop", 0.25), ("inertia_scale", 10.0), ("governor_scale", 10.0)):
        if (share := getattr(options, name) or 0.0) >= high:
            yield f"{name} = {share:g} means {100 * share:g} %; for {share:g} % write {share / 100:g}"
    delays_s = [("generator_trip.breaker_s", trip.breaker_s, 1.0) for trip in options.generator_trip]
    limits_hz = [
        (f"generator_trip.{name}", getattr(trip, name))
        for trip in options.generator_trip
        for name in ("under_hz", "over_hz")
        if getattr(trip, name) != type(trip).model_fields[name].default
    ]
    for bank in options.shunt_trip:
        delays_s.append(("shunt_trip.breaker_s", bank.breaker_s, 1.0))
        limits_hz += [(f"shunt_trip.{name}", getattr(bank, name)) for name in ("under_hz", "over_hz")]
    for der in options.der_trip:
        delays_s.append(("der_trip.delay_s", der.delay_s, 100.0))
        limits_hz.append(("der_trip.threshold_hz", der.threshold_hz))
    for name, delay_s, high in dict.fromkeys(delays_s):
        if delay_s >= high:
            yield f"{name} = {delay_s:g} is read as seconds; if it is cycles or milliseconds, write it in seconds"
    for name, hz in dict.fromkeys(limits_hz):
        if hz and abs(hz / nominal_hz - 1) > _NEAR_NOMINAL:
            yield f"{name} = {hz:g} is far from the grid's {nominal_hz:g} Hz; it is read as a frequency in hertz"

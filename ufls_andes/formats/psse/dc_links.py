"""What the DC links of a raw file exchange with their AC buses at their set points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ufls_andes.errors import InputError
from ufls_andes.formats.psse.sections import Line, Raw

_BLOCKED, _POWER_MODE = 0, 1
_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_FIXED_POWER_FACTOR = 2


@dataclass(frozen=True)
class Terminal:
    bus: int
    infeed_mva: complex
    """Into the AC grid."""


def scheduled_links(raw: Raw) -> Iterator[tuple[Terminal, Terminal]]:
    """The two ends of each two-terminal and VSC link that is in service."""
    for head, rectifier, inverter in _records(raw["dc"]):
        if head.integer(1) != _BLOCKED:
            yield _line_commutated(head, rectifier, inverter)
    for head, *converters in _records(raw["vsc"]):
        by_control = {line.integer(1): line for line in converters}
        if head.integer(1, 1) != _BLOCKED and set(by_control) == {_HOLDS_VOLTAGE, _HOLDS_POWER}:
            yield _voltage_source(head, by_control[_HOLDS_VOLTAGE], by_control[_HOLDS_POWER])


def _records(lines: list[Line]) -> Iterator[list[Line]]:
    if len(lines) % 3:
        raise InputError(f"{lines[-1].where}: a DC link needs three lines, and the data ends before that")
    return (lines[first : first + 3] for first in range(0, len(lines), 3))


def _current_ka(head: Line, mw: float, kv: float, ohms: float) -> float:
    """The current that gives this power at a point where the voltage is kv + ohms × current."""
    discriminant = kv**2 + 4 * ohms * mw
    if kv <= 0 or discriminant < 0:
        raise InputError(f"{head.where}: the DC link cannot carry {abs(mw):g} MW at its scheduled {kv:g} kV")
    return 2 * mw / (kv + math.sqrt(discriminant))


def _line_commutated(head: Line, rectifier: Line, inverter: Line) -> tuple[Terminal, Terminal]:
    """The scheduled voltage is held `compounding_ohms` along the line from the inverter."""
    line_ohms = head.number(2)
    set_point = head.number(3)
    scheduled_kv = head.number(4)
    compounding_ohms = head.number(6)
    if head.integer(1) != _POWER_MODE:
        current_ka = abs(set_point) / 1000
    elif set_point >= 0:  # The power at the rectifier; a negative set point is that at the inverter.
        current_ka = _current_ka(head, set_point, scheduled_kv, line_ohms - compounding_ohms)
    else:
        current_ka = _current_ka(head, -set_point, scheduled_kv, -compounding_ohms)
    inverter_kv = scheduled_kv - compounding_ohms * current_ka
    rectifier_kv = inverter_kv + line_ohms * current_ka
    sent_mva = complex(-rectifier_kv * current_ka, -_absorbed_mvar(rectifier, rectifier_kv, current_ka))
    received_mva = complex(inverter_kv * current_ka, -_absorbed_mvar(inverter, inverter_kv, current_ka))
    return Terminal(abs(rectifier.integer(0)), sent_mva), Terminal(abs(inverter.integer(0)), received_mva)


def _absorbed_mvar(converter: Line, dc_kv: float, current_ka: float) -> float:
    """At its least firing or extinction angle, which its tap changer keeps it near. The power factor is the DC
    voltage over that at no load."""
    commutation_kv = 3 / math.pi * converter.number(1) * converter.number(5) * current_ka
    no_load_kv = (dc_kv + commutation_kv) / math.cos(math.radians(converter.number(3)))
    return current_ka * math.sqrt(max(no_load_kv**2 - dc_kv**2, 0))


def _voltage_source(head: Line, holds_voltage: Line, holds_power: Line) -> tuple[Terminal, Terminal]:
    infeed_mw = holds_power.number(3)
    line_ohms = head.number(2)
    current_ka = _current_ka(head, infeed_mw, holds_voltage.number(3), -line_ohms)
    losses_mw = line_ohms * current_ka**2
    for converter in (holds_voltage, holds_power):
        losses_kw = converter.number(5) + converter.number(6) * 1000 * abs(current_ka)
        losses_mw += max(losses_kw, converter.number(7)) / 1000
    return _converter(holds_voltage, -infeed_mw - losses_mw), _converter(holds_power, infeed_mw)


def _converter(line: Line, infeed_mw: float) -> Terminal:
    """One that controls its AC voltage is taken to give no reactive power."""
    power_factor = line.number(4, 1.0) if line.integer(2, 1) == _FIXED_POWER_FACTOR else 1.0
    if not 0 < abs(power_factor) <= 1:
        raise InputError(f"{line.where}: {power_factor:g} is no power factor")
    return Terminal(abs(line.integer(0)), complex(infeed_mw, infeed_mw * math.sqrt(1 - power_factor**2) / power_factor))

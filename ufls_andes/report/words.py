"""Numbers and lists, as sentences and tables print them."""

import math
from collections.abc import Iterable

MODEL_NAMES = {"andes": "ANDES", "compiled": "compiled", "ac-linear": "AC-linear", "linear": "linear"}


def sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def count(number: int, noun: str, plural: str = "") -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {plural or noun + 's'}"


def how_often(times: int) -> str:
    return {1: "once", 2: "twice", 3: "three times"}.get(times, f"{times} times")


def joined(names: Iterable[str], most: int = 5) -> str:
    """As "a, b and c". Beyond `most`, the rest are counted."""
    shown = list(names)
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1:,} more"]
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def quoted(names: Iterable[str], most: int = 5) -> str:
    return joined((f"'{name}'" for name in names), most)


def figure(value: float | None, form: str) -> str:
    """A number for a table, or a dash where there is none."""
    if value is None or not math.isfinite(value):
        return "-"
    return format(value, form)


def hertz(threshold_hz: float) -> str:
    """A third decimal shows only where it counts."""
    return f"{threshold_hz:.3f}".removesuffix("0")


def span(values: Iterable[float], form: str) -> str:
    """From the least to the most, or one number where they print alike."""
    finite = [value for value in values if math.isfinite(value)]
    if not finite:
        return "-"
    return " to ".join(dict.fromkeys([format(min(finite), form), format(max(finite), form)]))

"""The errors that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A study, case or table cannot be used. The message names the place and the cause."""


class InfeasibleError(RuntimeError):
    """No settings were found that meet the limits. The message names the scenario and the limit."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest names."""
    names = list(known)
    near = get_close_matches(str(name), names, n=3)
    if near:
        return f"unknown {kind} '{name}'; did you mean {', '.join(near)}?"
    listed = ", ".join(names[:12]) + (", ..." if len(names) > 12 else "")
    return f"unknown {kind} '{name}'; known: {listed or 'none'}"


def listing(problems: Iterable[str]) -> str:
    lines = list(dict.fromkeys(problems))
    if len(lines) > 20:
        lines[20:] = [f"... and {len(lines) - 20} more"]
    return "\n".join(lines)


def raise_all(problems: Iterable[str]) -> None:
    """Report every problem at once, so that a user fixes them in one pass."""
    if message := listing(problems):
        raise InputError(message)

"""The errors that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum

_MOST_NAMES = 12
_MOST_PROBLEMS = 20


class ExitStatus(IntEnum):
    DONE = 0
    FAIL = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3
    INTERRUPTED = 130


class InputError(ValueError):
    """A study, case or table cannot be used. The message names the place and the cause."""


class InfeasibleError(RuntimeError):
    """No settings were found that meet the limits. The message names the scenario and the limit."""


class SolverError(RuntimeError):
    """HiGHS failed, which says nothing about whether settings exist."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest names."""
    names = list(known)
    near = get_close_matches(str(name), names, n=3)
    if near:
        return f"unknown {kind} '{name}'; did you mean {', '.join(near)}?"
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES:] = ["..."]
    return f"unknown {kind} '{name}'; known: {', '.join(names) or 'none'}"


def listing(problems: Iterable[str]) -> str:
    lines = list(dict.fromkeys(problems))
    if len(lines) > _MOST_PROBLEMS:
        lines[_MOST_PROBLEMS:] = [f"... and {len(lines) - _MOST_PROBLEMS} more"]
    return "\n".join(lines)


def raise_all(problems: Iterable[str]) -> None:
    """Report every problem at once, so that a user fixes them in one pass."""
    if message := listing(problems):
        raise InputError(message)

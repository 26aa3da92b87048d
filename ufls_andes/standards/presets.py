"""The standards, programmes and design limits of presets.toml, by name."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

from ufls_andes.errors import InputError, unknown
from ufls_andes.model.grid import Grid
from ufls_andes.model.programme import Programme
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.standard import Standard
from ufls_andes.options.design import DesignOptions
from ufls_andes.standards.rules import Rules

Choice = str | Mapping[str, Any] | None
_ALTERED = " (altered)"
_MOST_BROKEN_RULES = 12


@cache
def presets() -> dict[str, dict[str, dict[str, Any]]]:
    return tomllib.loads(files(__package__).joinpath("presets.toml").read_text(encoding="utf-8"))


def _preset(kind: str, name: str) -> dict[str, Any]:
    if name.lower() not in presets()[kind]:
        raise InputError(unknown(kind, name, presets()[kind]))
    return presets()[kind][name.lower()]


def _merged(kind: str, choice: Choice, default: str, own_key: str, nominal_hz: float) -> dict[str, Any]:
    """A preset under the user's keys; or the user's keys alone, when they define the whole thing."""
    given = {"name": choice} if isinstance(choice, str) else dict(choice or {})
    if given.pop("nominal_hz", nominal_hz) != nominal_hz:
        raise InputError(f"[{kind}]: nominal_hz differs from the grid's, which is {nominal_hz:g} Hz")
    if own_key in given and str(given.get("name")).lower() not in presets()[kind]:
        return {"nominal_hz": nominal_hz, **given}
    name = str(given.pop("name", default))
    preset = _preset(kind, name)
    if preset["nominal_hz"] != nominal_hz:
        raise InputError(
            f"{kind} '{name}' is for {preset['nominal_hz']:g} Hz, but the grid runs at {nominal_hz:g} Hz; "
            f"choose another under [{kind}], or give your own with '{own_key}' (docs/study.md)"
        )
    # An altered preset must not pass under the preset's name.
    return {**preset, **given, "name": name.lower() + _ALTERED if given else name.lower()}


def standard(choice: Choice | Standard, nominal_hz: float) -> Standard:
    if isinstance(choice, Standard):
        return choice
    if not choice and nominal_hz not in (50, 60):
        raise InputError(
            f"the grid runs at {nominal_hz:g} Hz, for which no performance curve is built in; state the limits under "
            "[standard], as lower, upper and band_hz (see docs/study.md)"
        )
    default = "eu" if nominal_hz == 50 else "prc-006"
    return Standard.parse(_merged("standard", choice, default, "lower", nominal_hz), "[standard]")


def programme(choice: Choice | Programme, nominal_hz: float) -> Programme:
    if isinstance(choice, Programme):
        return choice
    default = "eu-continental" if nominal_hz == 50 else "npcc"
    return Programme.parse(_merged("programme", choice, default, "stages", nominal_hz), "[programme]")


def rules(name: str) -> Rules:
    return Rules.parse(_preset("rules", name), name)


def rule_notes(scheme: Scheme, grid: Grid, limits: str | None, judged_by: Standard) -> list[str]:
    """A sentence on the region that a study names, by its design limits or else its standard; none if it names none."""
    region = (limits or judged_by.name).lower().removesuffix(_ALTERED)
    if region not in presets()["rules"]:
        return []
    regional = rules(region)
    broken = regional.broken_by(scheme, grid)
    if not broken:
        return [f"'{scheme.name}' keeps the rules of {regional.source} for thresholds, shares and delays."]
    if len(broken) > _MOST_BROKEN_RULES:
        broken[_MOST_BROKEN_RULES:] = [f"and {len(broken) - _MOST_BROKEN_RULES} more"]
    return [f"'{scheme.name}' breaks the rules of {regional.source} for settings: {'; '.join(broken)}."]


def with_limits(options: DesignOptions) -> DesignOptions:
    """Fill in what the named regional rules fix, except where the user has spoken."""
    if options.limits is None:
        return options
    given = options.model_dump(exclude_unset=True)
    filled = DesignOptions.parse({**_preset("limits", options.limits), **given}, "[design]")
    # Only the user's keys count as given, so that another region's rules replace these.
    return DesignOptions.model_construct(set(given), **dict(filled))

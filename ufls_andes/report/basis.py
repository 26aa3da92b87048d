"""What a study rests on, in words: its models, its reading of the standard and its options."""

import json
from dataclasses import dataclass

from ufls_andes.model.grid import Finding
from ufls_andes.model.response import METER_SPIKE_S
from ufls_andes.model.standard import Segment
from ufls_andes.model.study import Study
from ufls_andes.options.base import Options
from ufls_andes.simulation.timing import trip_step_s
from ufls_andes.standards.criteria import LOWEST_FINAL_PU

_LEVELS = ("error", "warning", "assumption", "repair", "note")
_MOST_CHARACTERS = 400


@dataclass(frozen=True)
class Basis:
    findings: list[Finding]
    assumptions: dict[str, str]
    options: dict[str, str]
    """Each table of the study file, with its defaults filled in."""


def basis_of(study: Study, designed: bool, baseline: bool = True) -> Basis:
    tables: dict[str, Options] = {"grid": study.grid.options, "simulation": study.simulation}
    if study.has_envelope:
        tables["envelope"] = study.envelope_options
    tables["uncertainty"] = study.uncertainty
    if designed:
        tables["design"] = study.design
    findings = sorted(study.grid.findings, key=lambda finding: _LEVELS.index(finding.level))
    assumptions = _assumptions(study)
    if study.recipes:
        assumptions["Conditions"] = "The loads and DER above are those of the base case, which a condition may change."
    if not baseline:
        del assumptions["Conventional scheme"]
    return Basis(findings, assumptions, {name: _keys(table) for name, table in tables.items()})


def _assumptions(study: Study) -> dict[str, str]:
    grid = study.grid
    standard = study.standard
    programme = study.programme
    simulation = study.simulation
    flux = " and ".join(f"{limit.pu:g} pu for {limit.seconds:g} s" for limit in standard.volts_per_hz)
    breaker_step_s = trip_step_s(grid, simulation)
    return {
        "Standard": (
            f"{standard.name}, from {standard.source}. Lower curve: {_curve(standard.lower)}. Upper curve: "
            f"{_curve(standard.upper)}. Frequency must end between {standard.band_hz[0]:g} and "
            f"{standard.band_hz[1]:g} Hz.{f' V/Hz may exceed {flux}, in all.' if flux else ''}"
        ),
        "Verdict": (
            f"Time runs from the disturbance. Every load bus is judged, leaving out the meter's spike in the first "
            f"{METER_SPIKE_S:g} s. A run lasts {max(standard.duration_s, simulation.horizon_s):g} s, and longer "
            "while frequency is heading out of the band or a generator's or DER's timer is running. Nadir, load shed "
            f"and steady-state deviation are taken at {simulation.horizon_s:g} s, or at the end of a run that went "
            f"on. Lost synchronism, collapse and a load voltage that ends under {LOWEST_FINAL_PU:g} pu fail. A run "
            "that does not converge, does not settle, or runs out of time is inconclusive."
        ),
        "Loads": (
            f"Active power is {_shares(grid.options.load_p)}; reactive power is {_shares(grid.options.load_q)}. "
            "Motors, and the case's own load models, keep theirs."
        ),
        "DER": (
            f"{grid.der_mw.sum():,.0f} MW at {int((grid.der_mw > 0).sum())} loads, at constant power, behind the "
            "same breakers as the load."
            if grid.der_mw.any()
            else "None behind the loads."
        ),
        "Relays": (
            "Each measures frequency at its own bus. Its timer resets above the threshold; once it has run out, the "
            "breaker opens whatever the frequency does."
            + (f" Openings are gathered into steps of {breaker_step_s:g} s." if breaker_step_s else "")
        ),
        "Conventional scheme": (
            f"{programme.name}, from {programme.source}, as equal shares of every load. {programme.assumed}".strip()
        ),
    }


def _curve(segments: tuple[Segment, ...]) -> str:
    def words(s: Segment) -> str:
        slope = f" {'+' if s.log_slope_hz > 0 else '-'} {abs(s.log_slope_hz):g} log t" if s.log_slope_hz else ""
        return f"{s.hz:g}{slope} Hz" + (f" to {s.until_s:g} s" if s.until_s else "")

    return ", then ".join(map(words, segments))


def _shares(shares: tuple[float, float, float]) -> str:
    kinds = zip(shares, ("power", "current", "impedance"), strict=True)
    return " and ".join(f"{100 * share:g} % constant {kind}" for share, kind in kinds if share)


def _keys(table: Options) -> str:
    def short(text: str) -> str:
        return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]} …"

    values = table.model_dump(mode="json", exclude_none=True)
    return "; ".join(
        f"{key} = {short(json.dumps(value, ensure_ascii=False))}"
        for key, value in values.items()
        if value not in ([], {})
    )

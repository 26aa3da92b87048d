"""The text of a first study file for a case."""

import json
import os
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ufls_andes.formats.study_file import FORMAT
from ufls_andes.model.scenario import Scenario, resolve
from ufls_andes.model.study import Study

_WIDTH = 118
# The envelope's losses, by the most buses: a run's cost grows faster than the grid.
_LOSSES = ((150, 200), (400, 100), (1000, 50), (float("inf"), 20))
_NAMED = ("andes:", "pandapower:", "simbench:")


def example_standard(nominal_hz: float) -> dict[str, Any] | None:
    """Limits to start from, for a grid whose frequency has no built-in standard."""
    if nominal_hz == 60:
        return None
    low, later, high, *band = (round(share * nominal_hz, 2) for share in (0.95, 0.97, 1.03, 0.98, 1.02))
    lower = [{"until_s": 30, "hz": low}, {"hz": later}]
    return {"name": "example limits", "lower": lower, "upper": [{"hz": high}], "band_hz": band}


def format_study(study: Study, paths: Mapping[str, str], endings: Mapping[str, str], folder: Path) -> str:
    """`paths` are the [grid] keys that name files, `endings` say how each screened scenario ended, and `folder`
    is where the file will lie."""
    grid, design = study.grid, study.design
    size = f"{len(grid.buses):,} buses, {len(grid.machines):,} machines and {grid.gross_mw.sum():,.0f} MW of demand"
    lines = [
        *_comment(f"A UFLS study of {grid.name}: {size}, at {grid.nominal_hz:g} Hz."),
        "# A key behind a # shows its default or an example. `ufls-andes check` lists what is doubtful in the case.",
        f"format = {FORMAT}",
        "",
        "[grid]",
        *(f"{key} = {_toml(_relative(name, folder))}" for key, name in paths.items()),
        *(f"{key} = true" for key in ("fallback", "typical") if getattr(grid.options, key)),
        "# load_p = [0.0, 1.0, 0.0]  # shares of constant power, current and impedance",
        "# load_q = [0.0, 0.0, 1.0]",
        "# load_damping = 0.0        # per cent of load for each per cent of frequency",
        "# inertia_scale = 1.0",
        "# droop = 0.15              # every governor's; by default each keeps its own",
        "# headroom = 0.10           # no governor goes more than this share above its dispatch",
        '# der = "der.csv"           # columns: load, beta',
        "",
        "[design]",
        'objective = "least-shed"    # or "frequency", the paper\'s weighted sum',
        f"# stages = {design.stages}",
        f"# exclude = {_toml([grid.loads[0].idx]):<15} # loads that may not be shed",
        "",
        "[simulation]",
        f"# horizon_s = {study.simulation.horizon_s}",
        "",
        "[standard]",
    ]
    if limits := example_standard(grid.nominal_hz):
        lines += [
            f"# No curve is built in for {grid.nominal_hz:g} Hz. These are examples: put your own in their place."
        ]
        lines += [f"{key} = {_toml(value)}" for key, value in limits.items()]
    else:
        lines += [f"name = {_toml(study.standard.name)}"]
    lines += ["", "[programme]  # the conventional scheme to compare with", f"name = {_toml(study.programme.name)}", ""]
    lines += _envelope(study)
    lines += _comment("Generated losses, each of which is a frequency event with the conventional scheme.")
    for finding in (finding for finding in grid.findings if finding.code == "scenarios"):
        lines += _comment(finding.message)
    for scenario in study.scenarios:
        lines += ["", *_scenario(study, scenario)]
    for scenario in study.screened:
        lines += ["", *_comment(f"Screened out, as it ends in {endings[scenario.name]}.")]
        lines += [f"# {line}" for line in _scenario(study, scenario)]
    return "\n".join(lines) + "\n"


def _envelope(study: Study) -> list[str]:
    grid, most = study.grid, max(study.generate.imbalance)
    losses = next(losses for buses, losses in _LOSSES if len(grid.buses) <= buses)
    smallest = min(grid.machines, key=lambda machine: (machine.slack, machine.p_mw <= 0, machine.p_mw))
    return [
        "[envelope]  # losses of whole units that the settings must survive, beside the scenarios below",
        f"imbalance_max = {most:<9g} # lost MW over net load",
        f"losses = {losses:<16} # in each condition; where there are more, this many are drawn",
        f"# tolerance_hz = {study.design.tolerance_hz:<8g} # each loss also runs with every threshold this far off",
        "",
        '# [[condition]]           # one for each operating point; it may restate [grid] keys, as in der = "noon.csv"',
        '# name = "light-load"',
        "# load_scale = 0.7",
        *([f"# off = {_toml([smallest.idx]):<17} # units and shunts"] if len(grid.machines) > 1 else []),
        "",
    ]


def _scenario(study: Study, scenario: Scenario) -> Iterator[str]:
    event = resolve(study.grid, scenario)
    lost = f"{event.lost_mw:,.0f}" if event.lost_mw >= 100 else f"{event.lost_mw:.3g}"
    yield f"[[scenario]]  # {lost} MW, {100 * event.imbalance:.1f} % of the net load"
    yield f"name = {_toml(scenario.name)}"
    if len(whole := f"trip = {_toml(list(scenario.trip))}") > _WIDTH:
        names = [f"{_toml(idx)}," for idx in scenario.trip]
        each = max((_WIDTH - 4) // (max(map(len, names)) + 1), 1)
        yield from ("trip = [", *(f"    {' '.join(names[k : k + each])}" for k in range(0, len(names), each)), "]")
    elif scenario.trip:
        yield whole
    if scenario.lose_mw:
        yield f"lose_mw = {_toml(dict(scenario.lose_mw))}  # by bus"


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap("".join(c if c.isprintable() else " " for c in text), _WIDTH)]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if key.isascii() and key.replace("_", "").isalnum() else _toml(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True)) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    # JSON's numbers and escapes are TOML's too.
    return json.dumps(value, ensure_ascii=False)


def _relative(name: str, folder: Path) -> str:
    if name.startswith(_NAMED):
        return name
    path = Path(name).expanduser()
    # Through links, ".." leads elsewhere than it seems to.
    path = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # It lies on another drive.
        return path.as_posix()

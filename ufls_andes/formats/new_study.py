"""The text of a first study file for a case."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from ufls_andes.formats.study_file import FORMAT
from ufls_andes.formats.study_text import WIDTH, comment, relative_path, toml_value
from ufls_andes.model.contingency import Balance
from ufls_andes.model.grid import Grid
from ufls_andes.model.island import pieces_of
from ufls_andes.model.scenario import Event, Scenario, resolve
from ufls_andes.model.study import Study
from ufls_andes.options.envelope import IslandOptions

# The envelope's losses, by the most buses: a run's cost grows faster than the grid.
_LOSSES = ((150, 200), (400, 100), (1000, 50), (float("inf"), 20))
# Of the areas, and of the zones, so many are written out: those with the most load.
_MOST_ISLANDS = 8


def format_study(study: Study, paths: Mapping[str, str], endings: Mapping[str, str], folder: Path) -> str:
    """`paths` are the [grid] keys that name files, `endings` say how each screened scenario ended, and `folder`
    is where the file will lie."""
    grid = study.grid
    size = f"{len(grid.buses):,} buses, {len(grid.machines):,} machines and {grid.gross_mw.sum():,.0f} MW of demand"
    heading = [
        *comment(f"A UFLS study of {grid.name}: {size}, at {grid.nominal_hz:g} Hz."),
        "# A key behind a # shows its default or an example. `ufls-andes check` lists what is doubtful in the case.",
        f"format = {FORMAT}",
    ]
    paragraphs = [
        heading,
        _grid(grid, paths, folder),
        _uncertainty(study),
        _design(grid),
        ["[standard]", *comment(study.standard.source), f"name = {toml_value(study.standard.name)}"],
        ["[programme]  # the conventional scheme to compare with", f"name = {toml_value(study.programme.name)}"],
        _envelope(study),
        _condition(grid),
        *_islands(grid),
        *_scenarios(study, endings),
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs) + "\n"


def _remarked(line: str, remark: str) -> str:
    return f"{line:<27} # {remark}"


def _grid(grid: Grid, paths: Mapping[str, str], folder: Path) -> list[str]:
    return [
        "[grid]",
        *(f"{key} = {toml_value(relative_path(name, folder))}" for key, name in paths.items()),
        *(f"{key} = true" for key in ("fallback", "typical") if getattr(grid.options, key)),
        _remarked("# load_p = [0.0, 1.0, 0.0]", "shares of constant power, current and impedance"),
        _remarked("# headroom = 0.10", "no governor goes more than this share above its dispatch"),
        _remarked('# der = "der.csv"', "columns: load, beta"),
    ]


def _uncertainty(study: Study) -> list[str]:
    spread = study.uncertainty
    return [
        "[uncertainty]  # how far the data may be off, either way; 0 is certain",
        _remarked(f"# governors = {spread.governors:g}", "share of their gain"),
        _remarked(f"# inertia = {spread.inertia:g}", "share of it"),
        _remarked(f"# load_exponent = {spread.load_exponent:g}", "of active load on voltage"),
    ]


def _design(grid: Grid) -> list[str]:
    return [
        "[design]",
        _remarked('objective = "least-shed"', 'or "fewest-changes", to put right the programme in a table of feeders'),
        _remarked(f"# exclude = {toml_value([grid.loads[0].idx])}", "loads that may not be shed"),
    ]


def _envelope(study: Study) -> list[str]:
    losses = next(losses for buses, losses in _LOSSES if len(study.grid.buses) <= buses)
    largest = max(study.generate.imbalance)
    return [
        "[envelope]  # the losses that the settings must survive, beside the scenarios below",
        _remarked(f"imbalance_max = {largest:g}", "as in PRC-006: load less the generation that is left, over load"),
        _remarked(f"losses = {losses}", "in each condition and island; where there are more, this many are drawn"),
    ]


def _condition(grid: Grid) -> list[str]:
    lines = [
        _remarked("# [[condition]]", 'one for each operating point; it may restate [grid] keys, as der = "noon.csv"'),
        '# name = "light-load"',
        "# load_scale = 0.7",
    ]
    if len(grid.machines) > 1:
        smallest = min(grid.machines, key=lambda machine: (machine.slack, machine.p_mw <= 0, machine.p_mw))
        lines.append(_remarked(f"# off = {toml_value([smallest.idx])}", "units and shunts"))
    return lines


def _islands(grid: Grid) -> Iterator[list[str]]:
    """The case's areas, and those of its zones that are no area, if they can run by themselves."""
    offered: set[frozenset[str]] = set()
    for kind in ("area", "zone"):
        separations = {}
        for number in dict.fromkeys(getattr(bus, kind) for bus in grid.buses if getattr(bus, kind)):
            pieces = pieces_of(grid, IslandOptions.model_validate({"name": number, f"{kind}s": [number]}))
            if pieces and pieces[0].ties and pieces[0].buses not in offered:
                offered.add(pieces[0].buses)
                separations[number] = pieces[0].separation(grid)
        usable = [number for number, event in separations.items() if event.net_mw > 0]
        largest = sorted(usable, key=lambda number: -separations[number].net_mw)[:_MOST_ISLANDS]
        if usable:
            text = f"These {kind}s can run by themselves. Take the # from those that are to be assessed as islands."
            others = [number for number in usable if number not in largest]
            yield comment(text + (f" So can {kind}s {', '.join(others)}." if others else ""))
        for number in usable:
            if number in largest:
                yield _island(kind, number, separations[number])


def _island(kind: str, number: str, separation: Event) -> list[str]:
    imbalance = Balance.of(separation).prc006_imbalance
    size = f"{separation.net_mw:,.0f} MW of load; once its ties open, imbalance = {100 * imbalance:.1f} %"
    as_in_the_case = int(number) if number.isdecimal() and str(int(number)) == number else number
    return [
        _remarked("# [[island]]", size),
        f"# name = {toml_value(f'{kind}-{number}')}",
        f"# {kind}s = {toml_value([as_in_the_case])}",
    ]


def _scenarios(study: Study, endings: Mapping[str, str]) -> Iterator[list[str]]:
    remarks = [finding.message for finding in study.grid.findings if finding.code == "scenarios"]
    yield comment(" ".join(["Generated losses. ANDES runs each of these in full.", *remarks]))
    for scenario in study.scenarios:
        yield list(_scenario(study, scenario))
    for scenario in study.screened:
        warning = (
            f"Under the conventional programme this one breaks the grid apart: {endings[scenario.name]}. The study "
            "passes only with settings that survive it. Delete it if you accept that it is beyond UFLS."
        )
        yield [*comment(warning), *_scenario(study, scenario)]


def _scenario(study: Study, scenario: Scenario) -> Iterator[str]:
    event = resolve(study.grid, scenario)
    lost = f"{event.lost_mw:,.0f}" if event.lost_mw >= 100 else f"{event.lost_mw:.3g}"
    yield f"[[scenario]]  # {lost} MW, {100 * event.imbalance:.1f} % of the net load"
    yield f"name = {toml_value(scenario.name)}"
    if scenario.trip:
        yield from _list("trip", scenario.trip)
    if scenario.lose_mw:
        yield f"lose_mw = {toml_value(dict(scenario.lose_mw))}  # by bus"


def _list(key: str, names: Sequence[str]) -> list[str]:
    one_line = f"{key} = {toml_value(list(names))}"
    if len(one_line) <= WIDTH:
        return [one_line]
    items = [f"{toml_value(name)}," for name in names]
    indent = "    "
    on_a_line = max((WIDTH - len(indent)) // (max(map(len, items)) + 1), 1)
    lines = (indent + " ".join(items[first : first + on_a_line]) for first in range(0, len(items), on_a_line))
    return [f"{key} = [", *lines, "]"]

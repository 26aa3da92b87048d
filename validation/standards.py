"""Whole assessments: NPCC's programme over 60 s, an island, a 50 Hz grid, and designs under each region's limits.

python validation/standards.py [npcc] [island] [nordic] [regions] [--ncpu N]
"""

import argparse

from common import CASES, Targets

import ufls_andes as ufls
from ufls_andes.standards import presets

ANTI_STALL_STAGE = "5"


def show(results):
    columns = ["scheme", "scenario", "imbalance_percent", "nadir_hz", "tls_percent", "steady_state_deviation_hz"]
    frame = results.to_frame().query("model == 'andes'")
    print(frame[[*columns, "stages", "verdict"]].round(3).to_string(index=False), flush=True)


def npcc(ncpu, targets):
    results = ufls.validate(CASES / "ieee39.toml", "npcc", ncpu=ncpu)
    show(results)
    ends_s = [results.traces(scenario=scenario.name).index[-1] for scenario in results.study.scenarios]
    targets.at_least("npcc: shortest run, s", round(min(ends_s), 6), 60)
    trips = results.trips()
    late = trips[trips["stage"].astype(str) == ANTI_STALL_STAGE]
    targets.at_least("npcc: scenarios in which the anti-stall stage acts", late["scenario"].nunique(), 1)
    targets.at_least("npcc: its earliest trip, s", late["time_s"].min(), 10)
    targets.check("npcc: every scenario has a verdict", results.status in ("pass", "fail"), results.status)


def designed(name, ncpu, targets):
    results = ufls.run(CASES / f"{name}.toml", schemes="conventional,robust", ncpu=ncpu)
    show(results)
    targets.check(f"{name}: the robust scheme passes in ANDES", results.status == "pass", results.status)
    targets.at_least(f"{name}: scenarios in which it sheds load", results.trips()["scenario"].nunique(), 1)
    return results


def island(ncpu, targets):
    results = designed("ieee39-island", ncpu, targets)
    inside = {bus.idx for bus in results.study.grid.buses if bus.area == "1"}
    judged = {bus for scenario in results.study.scenarios for bus in results.traces(scenario=scenario.name).columns}
    targets.check("only the island is judged", judged <= inside)


def nordic(ncpu, targets):
    results = designed("nordic44", ncpu, targets)
    broken = presets.rules("eu-nordic").broken_by(results.scheme, results.study.grid)
    targets.check("it keeps the annex's Nordic rules", not broken, "; ".join(broken))


def regions(ncpu, targets):
    """On the 9-bus system, with its first scenario; at 50 Hz, the same data is declared to be a 50 Hz grid."""
    study = ufls.read_study(CASES / "wscc9.toml")
    keys = study.grid.options.model_dump(exclude_unset=True) | {"nominal_hz": 50}
    grids = {60: study.grid, 50: ufls.load("andes:wscc9/wscc9.xlsx", **keys)}
    for region in presets.presets()["rules"]:
        rules = presets.rules(region)
        grid = grids[rules.nominal_hz]
        design = {"programme": region, "limits": region, "rounds": 1, "tolerance_hz": 0}
        results = ufls.run(grid, study.scenarios[:1], schemes="robust", ncpu=ncpu, **design)
        broken = rules.broken_by(results.scheme, grid)
        targets.check(f"a design under '{region}' keeps its rules", not broken, "; ".join(broken) or results.status)


def main():
    parts = {part.__name__: part for part in (npcc, island, nordic, regions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--ncpu", type=int)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    targets = Targets()
    for name in arguments.parts or parts:
        parts[name](arguments.ncpu, targets)
    targets.finish()


if __name__ == "__main__":
    main()

"""Whole assessments: NPCC's programme over 60 s, an island, a 50 Hz grid, and designs under each region's limits.

python validation/standards.py [npcc] [island] [nordic] [regions] [--ncpu N]
"""

import argparse
from dataclasses import replace

from common import CASES, Targets

from ufls_andes.execution.workers import Workers
from ufls_andes.formats.study import find_settings, read_study
from ufls_andes.options.design import DesignOptions
from ufls_andes.standards import presets
from ufls_andes.studies.assessment import Assessment
from ufls_andes.studies.design import run
from ufls_andes.studies.validate import validate


def show(results: Assessment) -> None:
    columns = ["scheme", "scenario", "imbalance_percent", "nadir_hz", "tls_percent", "steady_state_deviation_hz"]
    frame = results.to_frame().query("model == 'andes'")
    print(frame[[*columns, "stages", "verdict"]].round(3).to_string(index=False), flush=True)


def npcc(workers: Workers, targets: Targets) -> None:
    study = read_study(CASES / "ieee39.toml")
    show(results := validate(study, find_settings("npcc", study), workers))
    runs = results.select()
    targets.at_least("npcc: shortest run, s", min(round(run.response.times_s[-1], 6) for run in runs), 60)
    late_s = [[trip.time_s for trip in run.response.trips if trip.stage == "5"] for run in runs]
    targets.at_least("npcc: scenarios in which the anti-stall stage acts", sum(map(bool, late_s)), 1)
    targets.at_least("npcc: its earliest trip, s", min(sum(late_s, []), default=0), 10)
    targets.check("npcc: every scenario has a verdict", results.status in ("pass", "fail"), results.status)


def designed(name: str, workers: Workers, targets: Targets) -> Assessment:
    show(results := run(read_study(CASES / f"{name}.toml"), workers, ["conventional", "robust"]))
    targets.check(f"{name}: the robust scheme passes in ANDES", results.status == "pass", results.status)
    targets.at_least(f"{name}: scenarios in which it sheds load", sum(bool(r.stages) for r in results.select()), 1)
    return results


def island(workers: Workers, targets: Targets) -> None:
    results = designed("ieee39-island", workers, targets)
    grid = results.study.grid
    inside = {bus.idx for bus in grid.buses if bus.area == "1"}
    targets.check("only the island is judged", all(set(run.response.buses) <= inside for run in results.select()))


def nordic(workers: Workers, targets: Targets) -> None:
    results = designed("nordic44", workers, targets)
    broken = presets.rules("eu-nordic").broken_by(results.scheme, results.study.grid)
    targets.check("it keeps the annex's Nordic rules", not broken, "; ".join(broken))


def regions(workers: Workers, targets: Targets) -> None:
    """On the 9-bus system, with its first scenario; at 50 Hz, the same data is declared to be a 50 Hz grid."""
    import ufls_andes

    study = read_study(CASES / "wscc9.toml")
    keys = study.grid.options.model_dump(exclude_unset=True) | {"nominal_hz": 50}
    at_50 = replace(study, grid=ufls_andes.load("andes:wscc9/wscc9.xlsx", **keys), standard=presets.standard(None, 50))
    for region in presets.presets()["rules"]:
        rules = presets.rules(region)
        own = replace(
            study if rules.nominal_hz == 60 else at_50,
            scenarios=study.scenarios[:1],
            programme=presets.programme(region, rules.nominal_hz),
            design=presets.with_limits(DesignOptions(limits=region, rounds=1, tolerance_hz=0)),
        )
        results = run(own, workers, ["robust"])
        broken = rules.broken_by(results.scheme, own.grid)
        targets.check(f"a design under '{region}' keeps its rules", not broken, "; ".join(broken) or results.status)


def main() -> None:
    parts = {part.__name__: part for part in (npcc, island, nordic, regions)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--ncpu", type=int)
    arguments, targets = parser.parse_args(), Targets()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    with Workers(arguments.ncpu) as workers:
        for name in arguments.parts or parts:
            parts[name](workers, targets)
    targets.finish()


if __name__ == "__main__":
    main()

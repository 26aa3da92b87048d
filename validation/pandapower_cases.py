"""pandapower nets: ANDES's power flow against pandapower's, and two studies from the net to a verdict.

    python validation/pandapower_cases.py [flows] [studies] [--schemes a,b] [--ncpu N]

It needs the simbench package.
"""

import argparse
import time
import warnings

from common import CASES, Targets

PARTS = ("flows", "studies")
NETS = (
    "case39",
    "case118",
    "1-HV-mixed--0-no_sw",
    "1-HV-urban--0-sw",
    "1-HV-mixed--2-sw",
    "1-EHV-mixed--0-no_sw",
    "1-EHV-mixed--2-sw",
)


def flows(targets):
    import numpy as np
    import pandapower

    from ufls_andes.case.start import power_flow
    from ufls_andes.formats.case import load_grid
    from ufls_andes.formats.pandapower.open_net import named

    for name in NETS:
        with warnings.catch_warnings(action="ignore"):
            grid = load_grid(net := named(name))
            pandapower.runpp(net, numba=False, max_iteration=30)
        # The case starts at pandapower's solution. Move it away, so that ANDES has to find its own.
        case = grid.case.copy()
        for row in case.rows("Bus"):
            row["v0"] *= 0.99
            row["a0"] += 0.01
        bus = power_flow(case, name).Bus
        theirs = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
        solved = zip(bus.idx.v, bus.v.v * np.exp(1j * bus.a.v), strict=True)
        errors = [abs(voltage - theirs[idx]) for idx, voltage in solved if not isinstance(idx, str)]
        targets.at_most(f"{name}, {len(errors)} buses: largest complex voltage difference, pu", np.max(errors), 1e-5)
        demand_mw = net.res_load.p_mw.clip(lower=0).sum()
        targets.at_most(f"{name}: gross demand differs by, MW", abs(grid.gross_mw.sum() - demand_mw), 1e-6)
        if held := [finding.message[:100] for finding in grid.findings if finding.code == "not-converted"]:
            print(f"     {held}")


def studies(targets, schemes, ncpu):
    import ufls_andes as ufls

    for name in ("case118", "simbench-hv"):
        start_s = time.perf_counter()
        study = ufls.read_study(CASES / f"{name}.toml")
        results = ufls.run(study, schemes=schemes, ncpu=ncpu)
        table = results.to_frame().query("model == 'andes'")
        print(study.grid, f"{time.perf_counter() - start_s:.0f} s")
        print(table[["scheme", "scenario", "nadir_hz", "tls_percent", "verdict"]].to_string(index=False))
        targets.check(f"{name}: every run has a verdict", len(table) > 0 and set(table.verdict) <= {"pass", "fail"})
        targets.check(f"{name}: {results.recommended} passes", results.status == "pass", results.status)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; both by default")
    parser.add_argument("--schemes", default="conventional,robust")
    parser.add_argument("--ncpu", type=int)
    arguments = parser.parse_args()
    if not set(parts := arguments.parts or PARTS) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    targets = Targets()
    if "flows" in parts:
        flows(targets)
    if "studies" in parts:
        studies(targets, arguments.schemes, arguments.ncpu)
    targets.finish()


if __name__ == "__main__":
    main()

import numpy as np
import psse_files
import pytest

from ufls_andes.case import start
from ufls_andes.formats.case import load_grid
from ufls_andes.options.grid import GridOptions
from ufls_andes.simulation.newton import speed_up

STEAM = "2 'IEEEG1' G 0 0 25 0 0 0.1 1 -1 0.52 0 0.3 1 0 0 0 0 0 0 0 0 0 0 /"


@pytest.mark.slow
def test_a_valve_at_its_limit_gives_the_trace_of_stock_andes_in_fewer_iterations(tmp_path):
    case = load_grid(*psse_files.write(tmp_path, psse_files.SECOND + STEAM), GridOptions()).case
    # ANDES's own IEEEG1, on which its iterations crawl.
    (row,) = case.tables.pop("IEEEG1_PSSE")
    case.tables["IEEEG1"] = [{name: value for name, value in row.items() if not name.startswith("db")}]
    case.tables["IEEEG1"][0].update(UO=2, UC=-2)
    traces, iterations = [], []
    for quick in (False, True):
        system = start.power_flow(case, "made")
        system.runtime.save_stats = 1
        system.TDS.config.update(tf=10, tstep=0.1, no_tqdm=1)
        system.TDS.init()
        if quick:
            speed_up(system)
        system.PQ.Ipeq.v *= 1.2
        assert system.TDS.run(no_summary=True)
        assert system.IEEEG1.IAW_y.v[0] == pytest.approx(1.04)
        speed = system.dae.ts.x[:, system.GENROU.omega.a[0]]
        traces.append(60 * np.interp(np.arange(0.5, 10, 0.1), system.dae.ts.t, speed))
        iterations.append(sum(count for _, count, _ in system.TDS.call_stats))
    assert traces[0].min() < 59.5
    assert traces[1] == pytest.approx(traces[0], abs=1e-3)
    assert iterations[1] < iterations[0] / 2

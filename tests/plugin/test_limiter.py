import psse_files
import pytest

from ufls_andes.case import start
from ufls_andes.formats.case import load_grid
from ufls_andes.options.grid import GridOptions

pytestmark = pytest.mark.slow

EXCITER = f"{psse_files.SECOND}2 'SEXS' G {psse_files.SEXS} /"


def settle(folder, raised_pu, limiter=None):
    """The second unit's state after the first raises its voltage."""
    grid = load_grid(*psse_files.write(folder, EXCITER), GridOptions(under_excitation_limiter=limiter))
    assert ("limiter" in {finding.code for finding in grid.findings}) == (limiter is not False)
    system = start.power_flow(grid.case, "made")
    start.initialise(system)
    system.SEXS.vref0.v[0] += raised_pu
    system.TDS.config.tf = 20
    system.TDS.run(no_summary=True)
    error_pu = system.SEXS.vi.v[1] - (system.SEXS.vref.v[1] - system.SEXS.v.v[1])
    return system.GENROU.Qe.v[1] / 2, error_pu


def test_the_limiter_does_nothing_within_the_reactive_limit(tmp_path):
    assert settle(tmp_path, 0.005) == pytest.approx(settle(tmp_path, 0.005, limiter=False), abs=1e-6)


def test_beyond_the_limit_it_raises_the_voltage_error_by_its_gain(tmp_path):
    (q_pu, raised_pu), (free_pu, _) = settle(tmp_path, 0.045), settle(tmp_path, 0.045, limiter=False)
    assert free_pu + 0.1 < q_pu < -0.4
    assert raised_pu == pytest.approx(0.25 * (-0.4 - q_pu), abs=1e-4)

import pytest

from ufls_andes.case import prepare
from ufls_andes.errors import InputError
from ufls_andes.formats.case import read_source
from ufls_andes.formats.tables.dynamics import TYPICAL, read_dynamics, type_of, with_dynamics
from ufls_andes.options.grid import GridOptions


@pytest.fixture(scope="module")
def bare():
    """MATPOWER's case14: units 1 and 2 produce 232 and 40 MW, and the other three nothing."""
    return read_source("andes:matpower/case14.m")


def solved(source):
    return prepare.solve(prepare.repair(source, GridOptions()), GridOptions())


def test_typical_values_start_steadily_and_are_flagged(bare):
    grid = solved(with_dynamics(bare))
    assert not bare.case.rows("GENROU")
    machines = {machine.idx: machine for machine in grid.machines}
    # Unit 1's limit in the file is 332.4 MW.
    assert machines["gen_1"].gain_pu == pytest.approx(3.324 / 0.05)
    assert machines["gen_1"].inertia_s == pytest.approx(2 * 4.5 * 3.324 / 0.9)
    assert [idx for idx, machine in sorted(machines.items()) if machine.gain_pu == 0] == ["gen_3", "gen_4", "gen_5"]
    (flag,) = (finding for finding in grid.findings if finding.code == "typical-dynamics")
    assert (flag.level, flag.inertia_share, flag.response_share) == ("assumption", pytest.approx(1), pytest.approx(1))
    assert "3 condenser, 2 steam" in flag.message
    assert not [finding for finding in grid.findings if finding.code in ("initialisation", "machine-data")]


def test_the_table_goes_before_typical_values(bare, tmp_path):
    (path := tmp_path / "units.csv").write_text(
        "Unit;Type;sn_mva;H (s);droop;max_p_mw\n1;;400;3,5;4 %;300\n2;Pumped hydro;;;;\n3;gas;50;;0,05;40\n"
    )
    grid = solved(with_dynamics(bare, path))
    machines = {machine.idx: machine for machine in grid.machines}
    assert (machines["gen_1"].inertia_s, machines["gen_1"].gain_pu) == pytest.approx((2 * 3.5 * 4, 3 / 0.04))
    assert machines["gen_3"].inertia_s == pytest.approx(2 * TYPICAL["gas"].h_s * 0.5)
    assert machines["gen_3"].gain_pu == pytest.approx(0.4 / 0.05)
    assert machines["gen_2"].lag_s > 3 * machines["gen_1"].lag_s > 3 * machines["gen_3"].lag_s
    touched = {finding.code: set(finding.machines) for finding in grid.findings}
    assert touched["typical-controls"] == {"gen_1"} and "gen_1" not in touched["typical-dynamics"]


def test_a_rating_under_the_output_is_refused(bare, tmp_path):
    (path := tmp_path / "units.csv").write_text("unit,sn_mva,max_p_mw\n1,100,\n2,,30\n")
    with pytest.raises(InputError) as caught:
        with_dynamics(bare, path)
    assert "unit 1: sn_mva 100 is less than the 232.4 MW" in str(caught.value)
    assert "unit 2: max_p_mw 30 is less than its output of 40 MW" in str(caught.value)


def test_every_fault_of_a_table_is_reported_at_once(tmp_path):
    (path := tmp_path / "units.csv").write_text(
        "unit,type,h_s,droop\ngen_1,stem,,\ngen_2,,0,\ngen_3,,,5\ngen_4,wind,3,\ngen_1,,,\ngen_99,,,\n"
    )
    with pytest.raises(InputError) as caught:
        read_dynamics(path, [f"gen_{number}" for number in range(5)])
    expected = ["did you mean steam", "h_s 0 must", "write 5%", "is no machine", "repeats the unit", "'gen_99'"]
    for row, (line, words) in enumerate(zip(str(caught.value).splitlines(), expected, strict=True), 2):
        assert f"row {row}:" in line and words in line


@pytest.mark.parametrize(
    ("word", "kind"),
    [("hard coal", "steam"), ("Run of river", "hydro"), ("wind offshore", "constant"), ("PV", "constant")]
    + [("imp0", "external"), ("CCGT", "gas"), ("sync", None), (None, None), (float("nan"), None)]
    + [(kind, kind) for kind in TYPICAL],
)
def test_types_by_their_usual_words(word, kind):
    assert type_of(word) == kind

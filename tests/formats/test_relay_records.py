from dataclasses import replace

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ufls_andes.errors import InputError
from ufls_andes.execution.workers import Workers
from ufls_andes.formats.psse.records import Record, read_records
from ufls_andes.formats.settings import read_settings, write_settings
from ufls_andes.model.scheme import Relay, Scheme
from ufls_andes.options.simulation import SimulationOptions
from ufls_andes.report.summary import summary
from ufls_andes.studies.validate import validate

ONE_STAGE = "59.5 0.2 0.07  0 0 0  0 0 0  0.1 /\n"


@pytest.fixture
def grid(ieee39):
    """PQ_1 and PQ_2 share bus 3, with IDs that only differ as text."""
    first, second, *rest = ieee39.grid.loads
    return replace(ieee39.grid, loads=(replace(first, psse_id="01"), replace(second, bus="3", psse_id="1"), *rest))


@pytest.fixture
def dyr(tmp_path):
    def save(text):
        (tmp_path / "r.dyr").write_text(text)
        return tmp_path / "r.dyr"

    return save


def test_fields_stay_as_they_were_typed(dyr):
    path = dyr("@! a remark's text\n/ another\n 3,'lds3bl', '01',0,' ',,\n 1.5 / it's a comment\n4 \"X\" 'a/b'/")
    assert read_records(path) == [Record(3, "LDS3BL", ("3", "01", "0", "", "", "1.5")), Record(5, "X", ("4", "a/b"))]


def test_both_records_among_a_cases_others(grid, dyr):
    path = dyr(
        "30 'GENCLS' 1 4.2 0 /\n"
        "3 'LDSHBL' '01' 59.5 0.2 0.07 0 0 0 59.1 0.3 .1 0.05 /\n"
        "3 'LDS3BL' 1 0 ' ' 0  59.5 0.2 0.06 0.08  0 0 0 0  0 0 0 0  0 0 0 0  59.5 10 0.1 2.5E-2  0 /\n"
    )
    scheme = read_settings(path, grid)
    assert scheme.relays == (
        Relay("PQ_1", 59.5, 0.07, 0.2, 0.05, "1"),
        Relay("PQ_2", 59.5, 0.08, 0.2, 0.06, "1"),
        Relay("PQ_1", 59.1, 0.1, 0.3, 0.05, "2"),
        Relay("PQ_2", 59.5, 0.025, 10, 0.1, "3"),
    )
    assert scheme.notes == scheme.omitted == ()


def test_a_star_is_every_load_at_the_bus(grid, dyr):
    assert [r.load for r in read_settings(dyr(f"3 'LDSHBL' '*' {ONE_STAGE}"), grid).relays] == ["PQ_1", "PQ_2"]


@pytest.mark.parametrize(
    ("record", "said", "omitted"),
    [
        ("7 'USRLOD' 1 'UVUFBLU1' 13 1 /", "line 2: UVUFBLU1", True),
        ("1 'FRQTPAT' 30 30 1 59 61 0.1 0.1 /", "FRQTPAT is not in the study's case", True),
        ("7 'LVSHBL' 1 0 0.8 1 0.1 /", "line 2: LVSHBL is a relay that is not modelled", False),
    ],
)
def test_a_relay_that_we_cannot_model_is_listed(grid, dyr, record, said, omitted):
    scheme = read_settings(dyr(f"3 'LDSHBL' 1 {ONE_STAGE}{record}"), grid)
    assert said in " ".join(scheme.notes)
    assert bool(scheme.omitted) is omitted


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"99 'LDSHBL' 1 {ONE_STAGE}", "line 1: LDSHBL: the case has no bus 99"),
        (f"3 'LDSHBL' 2 {ONE_STAGE}", "no load with ID '2'; it has '01', '1'"),
        ("3 'LDSHBL' 1 59.5 0.2 0.07 0.1 /", "needs 11 fields .* has 5"),
        (f"3 'LDSHBL' 1 {ONE_STAGE.replace('0.07', '7')}", "fraction 7"),
        (f"3 'LDSHBL' 1 {ONE_STAGE.replace('0.07', 'O.O7')}", "'O.O7' is not a number"),
        (f"3 'LDSHBL' 1 {ONE_STAGE}" * 2, "line 2: LDSHBL: it repeats the record on line 1"),
        (f"30 'GENCLS' 1 4.2 0\n3 'LDSHBL' 1 {ONE_STAGE}", "line 1: a '/' is missing"),
        (f"Winter\n3 'LDSHBL' 1 {ONE_STAGE}", "line 1: a '/' is missing"),
        ("3 'LDSHBL' 1 59.5 0.2", "cut short"),
        ("", "holds no LDSHBL or LDS3BL"),
        ("3 'LDSHBL 1 59.5 /", "quotation mark"),
        ("30 'GENCLS' 1 4.2 0 /", "holds no LDSHBL or LDS3BL"),
        (f"3 'LDSHBL' 1 {ONE_STAGE}4 'LDSHLB' 1 {ONE_STAGE}", "line 2: .*LDSHLB.*LDSHBL"),
    ],
)
def test_a_faulty_record_is_named(grid, dyr, text, said):
    with pytest.raises(InputError, match=said):
        read_settings(dyr(text), grid)


STAGE = st.tuples(st.floats(55, 59.99), st.floats(1e-9, 0.08), st.floats(0, 199), st.just(0.1) | st.floats(0, 1.9))
STAGES = st.lists(STAGE, min_size=1, max_size=12, unique_by=lambda stage: stage[0])


def test_records_come_back_as_the_same_relays(grid, tmp_path):
    @settings(derandomize=True, max_examples=40, deadline=None, phases=[Phase.explicit, Phase.generate])
    @given(st.dictionaries(st.sampled_from(["PQ_1", "PQ_2", "PQ_7", "PQ_19"]), STAGES, min_size=1))
    def check(stages):
        scheme = Scheme("r", tuple(Relay(load, *stage) for load, own in stages.items() for stage in own))
        write_settings(scheme, grid, tmp_path / "r.dyr")
        assert sorted(read_settings(tmp_path / "r.dyr", grid).relays, key=repr) == sorted(scheme.relays, key=repr)

    check()


def test_a_programme_comes_back_row_for_row(ieee39, tmp_path):
    scheme = ieee39.programme.scheme(ieee39.grid, "r")
    write_settings(scheme, ieee39.grid, tmp_path / "r.dyr")
    assert read_settings(tmp_path / "r.dyr", ieee39.grid) == scheme


@pytest.mark.slow
def test_settings_that_pass_are_inconclusive_while_a_record_is_left_out(small, tmp_path):
    study = replace(small, scenarios=small.scenarios[2:], simulation=SimulationOptions(horizon_s=5))
    write_settings(small.programme.scheme(small.grid), small.grid, path := tmp_path / "r.dyr")
    path.write_text(path.read_text() + "5 'USRLOD' 1 'UVUFBLU1' 13 1 /\n")
    with Workers(1) as workers:
        results = validate(study, read_settings(path, small.grid), workers)
    assert [run.status for run in results.runs.judged] == ["pass"]
    assert results.status == "inconclusive" and "UVUFBLU1" in summary(results)

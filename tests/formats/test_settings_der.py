"""Settings that do not say what DER is behind them."""

from dataclasses import replace

import pytest
from small_grids import FAULTS

from ufls_andes.formats.settings import read_settings, write_settings
from ufls_andes.formats.study import read_study
from ufls_andes.model.feeder import checked
from ufls_andes.model.scheme import Relay, Scheme

TABLE = FAULTS / "verdicts/feeders.csv"


@pytest.fixture(scope="module")
def study():
    """PQ_0 has 125 MW and 25 MW of DER. Two armed feeders have 12.5 MW each, with 11.875 MW of DER."""
    return read_study(FAULTS / "verdicts/exported.toml")


def test_exported_records_shed_the_der_of_their_feeders(study, tmp_path):
    table = read_settings(TABLE, study.grid, study.feeders)
    write_settings(table, study.grid, tmp_path / "relays.dyr")
    records = read_settings(tmp_path / "relays.dyr", study.grid, study.feeders)
    assert records.der_mw(study.grid) == pytest.approx(table.der_mw(study.grid))
    assert "taken from the study's feeder table" in records.notes[0]
    assert not table.notes and not read_settings(TABLE, study.grid).notes
    assert checked(records, study.feeders, study.grid, "again").notes == records.notes

    (note,) = read_settings(tmp_path / "relays.dyr", study.grid).notes
    assert "PQ_0, PQ_1, PQ_2. Each is assumed to shed the same share of the DER as of the demand" in note


def relay(threshold_hz, fraction, **more):
    return Relay("PQ_0", threshold_hz, fraction, 0.2, 0.1, **more)


@pytest.mark.parametrize(
    ("relays", "armed", "wanted_mw"),
    [
        ([relay(59.4, 0.1)], True, [11.875]),
        ([relay(59.5, 0.05)], True, [11.875 / 2]),
        ([relay(59.0, 0.6)], True, [23.75 + 1.25 / 2]),
        ([relay(59.0, 0.2), relay(59.2, 0.1)], True, [11.875 + 1.25 / 8, 11.875]),
        ([relay(59.5, 0.1, feeders=("A",)), relay(59.0, 0.2)], True, [11.875, 11.875 + 1.25 / 8]),
        ([relay(59.5, 0.1, der_fraction=0.9), relay(59.2, 0.1)], True, [22.5, 2.5]),
        ([relay(59.4, 0.1)], False, [11.875]),
        ([relay(59.4, 0.3)], False, [7.5]),
    ],
)
def test_a_relay_takes_the_der_of_the_feeders_that_it_most_likely_is(study, relays, armed, wanted_mw):
    feeders = study.feeders if armed else [replace(feeder, setting=None) for feeder in study.feeders]
    scheme = checked(Scheme("made", tuple(relays)), feeders, study.grid, "made")
    assert scheme.der_mw(study.grid) == pytest.approx(wanted_mw)

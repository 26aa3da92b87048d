import pandas as pd
import pytest
from conftest import CASES

import ufls_andes
from ufls_andes.errors import InputError

RECORDS = "".join(f"{bus} 'LDSHBL' 1  58.5 0.1 0.08  0 0 0  0 0 0  0.05 /\n" for bus in (5, 6, 8))


@pytest.mark.slow
def test_from_relay_records_to_the_change_list(tmp_path):
    (tmp_path / "relays.dyr").write_text(RECORDS)
    (path := tmp_path / "study.toml").write_text(
        f"extends = '{CASES / 'wscc9.toml'}'\n"
        "[design]\nfeeders = 'relays.dyr'\nobjective = 'fewest-changes'\ntolerance_hz = 0\nowner_band = 0.5\n"
        "unseen = 200\n"
        "[[scenario]]\nname = 'g3'\ntrip = ['GENROU_3']\n"
    )
    results = ufls_andes.run(path, schemes="robust", ncpu=1, cache=tmp_path / "cache")
    assert (results.status, results.status_of("existing")) == ("pass", "fail")
    drawn = results.runs.on_drawn_data
    assert results.baseline == "existing" and len(drawn.of("robust")) == 200
    assert not drawn.regrets("robust", "existing")
    out = tmp_path / "out"
    results.save(out)

    changes = pd.read_csv(out / "changes.csv")
    header = "load,feeder,owner,was_threshold_hz,was_pickup_s,threshold_hz,pickup_s,breaker_s,"
    assert (out / "changes.csv").read_text().startswith(header)
    assert set(changes.change) == {"armed"} and changes.was_threshold_hz.isna().all()
    assert set(changes.breaker_s) == {0.05}
    owners = pd.read_csv(out / "owners.csv").query("owner == 'whole grid'").groupby("scheme").gross_percent.max()
    assert owners.to_dict() == pytest.approx({"existing": 8, "robust": 8 + changes.gross_mw.sum() / 3.15}, abs=1e-3)
    handed_in = ufls_andes.read_settings(out / "revised-feeders.csv", results.study)
    assert handed_in.relays == results.scheme.relays
    assert f"{len(changes)} of " in results.summary()
    page = (out / "report.html").read_text()
    assert all(feeder in page for feeder in changes.feeder)


def test_it_needs_a_programme_to_start_from(small):
    with pytest.raises(InputError, match="starts from an existing programme"):
        ufls_andes.design(small, objective="fewest-changes", ncpu=1)

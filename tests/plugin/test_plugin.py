"""The relays in a user's own script and on ANDES's command line, and plain ANDES beside them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import andes
import numpy as np
import pytest
from one_machine import relay, run, system

from ufls_andes.errors import InputError
from ufls_andes.model.scheme import Relay, Scheme


@pytest.mark.parametrize("suffix", ["xlsx", "json"])
def test_a_saved_case_loads_again_with_its_relays(tmp_path, suffix):
    built = system()
    der = built.add("LoadDER", {"bus": 2, "pq": "L", "p0": 0.2})
    built.add("UFLS", relay(block_pu=0.5))
    built.add("UFLS", relay(59.6, der_fraction=0.5))
    built.add("FreqTrip", {"bus": 2, "der": der, "under_hz": 59.65, "share": 0.1})
    built.add("FreqTrip", {"bus": 1, "syn": "G", "under_hz": 55})
    built.setup()
    path = str(tmp_path / f"case.{suffix}")
    getattr(andes.io, suffix).write(built, path)
    loaded = run(andes.load(path, no_output=True, default_config=True), 2.5)
    run(built, 2.5)
    assert np.isfinite(built.UFLS.opened_s).all()
    assert loaded.BusFreq.n == built.BusFreq.n == 2
    assert loaded.UFLS.opened_s == pytest.approx(built.UFLS.opened_s)
    assert loaded.GENCLS.omega.v == pytest.approx(built.GENCLS.omega.v)


def test_a_scheme_goes_into_a_users_system_or_says_why_not():
    built = system()
    with pytest.raises(InputError, match="unknown load 'M'"):
        Scheme("s", (Relay("L", 59.7, 0.1, 0.2, 0.1), Relay("M", 59.7, 0.1, 0.2, 0.1))).add_to(built)
    scheme = Scheme("s", (Relay("L", 59.7, 0.1, 0.2, 0.1),))
    scheme.add_to(built)
    assert run(built, 2).UFLS.tripped.v.tolist() == [1]
    with pytest.raises(InputError, match="setup=False"):
        scheme.add_to(built)


SCRIPT = """
import andes
early = andes.load(andes.get_case("kundur/kundur_full.xlsx"), setup=False, no_output=True)
import ufls_andes
early.add("UFLS", pq="PQ_0", threshold_hz=59.9, fraction=0.1)
assert early.setup() and early.UFLS.n == 1
early.prepare(quick=True, models=["PQ"], nomp=True)

from ufls_andes.model.grid import Case
from ufls_andes.case.build import new_system
new_system(Case({}, {"PQ": {"q2z": 0, "q2q": 1}}))
"""


@pytest.mark.slow
def test_relays_work_in_another_home_and_leave_plain_andes_as_it_was(tmp_path):
    andes.System(default_config=True)
    # A copy spares the test ANDES's own first start; ours is made afresh.
    shared = shutil.copytree(Path(sys.modules["pycode"].__file__).parent, tmp_path / ".andes" / "pycode")
    home = {"HOME": str(tmp_path), "USERPROFILE": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def python(*arguments):
        done = subprocess.run(
            [sys.executable, *arguments], env=os.environ | home, cwd=tmp_path, capture_output=True, timeout=600
        )
        assert done.returncode == 0, done.stderr.decode()

    def code():
        return {path.name: path.read_bytes() for path in shared.glob("*.py")}

    before = code()
    python("-c", SCRIPT)
    assert code() == before

    built = system()
    built.add("UFLS", relay())
    built.setup()
    andes.io.json.write(built, str(tmp_path / "case.json"))
    command = "from ufls_andes.cli import main; main()"
    python("-c", command, "andes", "run", "case.json", "-r", "tds", "--tf", "2", "--no-pbar")
    assert code() == before
    names = (tmp_path / "case_out.lst").read_text().splitlines()
    (column,) = (int(line.split(",")[0]) for line in names if "omega GENCLS" in line.split(",")[1])
    # Without the relay it would have fallen to 59.4 Hz.
    assert 60 * np.load(tmp_path / "case_out.npz")["data"][-1, column] == pytest.approx(59.508, abs=2e-3)
    python("-c", "import andes; assert 'UFLS' not in andes.System().models")

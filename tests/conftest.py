import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

from pathlib import Path  # noqa: E402

import pytest  # noqa: E402

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture(scope="session")
def ieee39():
    from ufls_andes.formats.study import read_study

    return read_study(CASES / "ieee39.toml")


@pytest.fixture(scope="session")
def small():
    from ufls_andes.formats.study import read_study

    return read_study(CASES / "wscc9.toml")

"""The folder of machine code, as later processes find it."""

import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

from ufls_andes import jit

# It loads jit.py alone, since importing the package would take longer than all that is tested.
SCRIPT = """
import runpy, sys
jit = runpy.run_path(sys.argv[1])
@jit["jit"]
def double(x):
    return 2 * x
made = []
kernel = jit["kept_bytes"]("kernel.o", lambda: made.append(1) or b"code")
print(double(21), kernel.decode(), sum(double.stats.cache_misses.values()), len(made), jit["folder"]())
"""
COMPILED, LOADED = ["42", "code", "1", "1"], ["42", "code", "0", "0"]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only there does XDG_CACHE_HOME move the folder")


def processes(tmp_path, cache, count=1):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    command, env = [sys.executable, script, jit.__file__], os.environ | {"XDG_CACHE_HOME": str(cache)}
    started = [subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) for _ in range(count)]
    return [process.communicate(timeout=120)[0].split(maxsplit=4) for process in started]


@pytest.mark.slow
def test_processes_share_the_code_and_a_damaged_file_is_made_again(tmp_path):
    cache = tmp_path / "cache"
    assert [said[:2] for said in processes(tmp_path, cache, 2)] == [COMPILED[:2]] * 2
    files = [path for path in cache.rglob("*") if path.is_file()]
    assert len(files) == 2
    for path in files:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert processes(tmp_path, cache)[0][:4] == COMPILED
    assert processes(tmp_path, cache)[0][:4] == LOADED


def test_a_home_that_cannot_be_written_costs_only_the_compiling(tmp_path):
    # No user can make a folder under a file, whereas root ignores permissions.
    (home := tmp_path / "home").touch()
    ((*said, folder),) = processes(tmp_path, home / "cache")
    assert said == COMPILED and not Path(folder.strip()).exists()


@pytest.mark.parametrize("changed", ["SIZE = 3", "@inner\ndef part(x):\n    return x + 1"])
def test_code_is_made_again_when_what_it_calls_or_reads_in_another_file_changes(tmp_path, monkeypatch, changed):
    (package := tmp_path / "made_up_package").mkdir()
    (package / "__init__.py").touch()
    imports = "from ufls_andes.jit import jit\nfrom . import parts\n"
    (package / "whole.py").write_text(imports + "@jit\ndef whole(x):\n    return parts.SIZE * parts.part(x)")
    first = "from ufls_andes.jit import inner\nSIZE = 2\n@inner\ndef part(x):\n    return x\n"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(jit, "folder", lambda: tmp_path)
    results = []
    for text in (first, first, first + changed):
        (package / "parts.py").write_text(text)
        # As in a new process.
        jit._source.cache_clear()
        for name in [name for name in sys.modules if name.startswith("made_up_package")]:
            del sys.modules[name]
        whole = importlib.import_module("made_up_package.whole").whole
        results.append((jit.is_compiled(whole), whole(2)))
    assert results == [(False, 4), (True, 4), (False, 6)]

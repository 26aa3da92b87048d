"""The README's job from a built wheel and from a git URL, each installed outside the checkout with an empty HOME.

python validation/install.py [wheel] [git] [--schemes a,b]

It installs what is committed, and prints the peak memory of the largest process.
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import CASES, Targets

ROOT = CASES.parent


def call(*words, **keys):
    return subprocess.run([str(word) for word in words], timeout=1800, **keys)


def try_source(kind, schemes, folder, targets):
    source = f"git+{ROOT.as_uri()}"
    if kind == "wheel":
        call("git", "clone", "-q", ROOT, folder / "clone", check=True)
        call(sys.executable, "-m", "build", "-o", folder / "dist", folder / "clone", check=True, capture_output=True)
        (source,) = (folder / "dist").glob("*.whl")
    call(sys.executable, "-m", "venv", folder / "venv", check=True)
    call(folder / "venv/bin/pip", "install", "-q", source, check=True)
    (folder / "home").mkdir()
    bare = {"HOME": str(folder / "home"), "PATH": os.defpath}
    command = folder / "venv/bin/ufls-andes", "run", "example:ieee39-seasons", "-o", "out", *schemes
    targets.check(f"{kind}: exit status 0", call(*command, cwd=folder, env=bare).returncode == 0)
    with (folder / "out/envelope.csv").open(encoding="utf-8-sig") as file:
        verdicts = {row["verdict"] for row in csv.DictReader(file) if row["scheme"] == "robust"}
    targets.check(
        f"{kind}: every run passes, with a report", verdicts == {"pass"} and (folder / "out/report.html").exists()
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["wheel", "git"])
    parser.add_argument("--schemes")
    arguments, targets = parser.parse_args(), Targets()
    for kind in arguments.kinds:
        with tempfile.TemporaryDirectory() as folder:
            try_source(kind, ["--schemes", arguments.schemes] * bool(arguments.schemes), Path(folder), targets)
    targets.at_most("peak GB of any process", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6, 1)
    targets.finish()


if __name__ == "__main__":
    main()

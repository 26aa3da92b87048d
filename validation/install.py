"""The README's job from a fresh install outside the checkout, with an empty HOME.

    python validation/install.py [wheel] [git] [bounds] [platforms] [--study NAME] [--schemes a,b] [--ncpu N]

wheel, git   from a built wheel, and from a git URL, with the newest dependencies
bounds       from a wheel, with every dependency at the lower bound of pyproject.toml; use the oldest Python
platforms    runs nothing, and checks that every dependency has a wheel for Windows and for macOS

It installs what is committed, and prints the peak memory of the largest process.
"""

import argparse
import csv
import os
import resource
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from common import CASES, Targets
from packaging.requirements import Requirement

ROOT = CASES.parent
KINDS = ("wheel", "git", "bounds", "platforms")
PLATFORMS = ("win_amd64", "macosx_14_0_arm64")
PYTHONS = ("3.11", "3.13")


def call(*words, **keys):
    return subprocess.run([str(word) for word in words], timeout=3600, **keys)


def build_wheel(folder):
    call("git", "clone", "-q", ROOT, folder / "clone", check=True)
    call(sys.executable, "-m", "build", "-o", folder / "dist", folder / "clone", check=True, capture_output=True)
    (wheel,) = (folder / "dist").glob("*.whl")
    return wheel


def lower_bounds(pyproject):
    pins = []
    for requirement in map(Requirement, tomllib.loads(pyproject.read_text())["project"]["dependencies"]):
        (lowest,) = (bound.version for bound in requirement.specifier if bound.operator == ">=")
        pins.append(f"{requirement.name}=={lowest}")
    return pins


def try_job(kind, arguments, folder, targets):
    packages = [f"git+{ROOT.as_uri()}" if kind == "git" else build_wheel(folder)]
    if kind == "bounds":
        packages += lower_bounds(folder / "clone" / "pyproject.toml")
    call(sys.executable, "-m", "venv", folder / "venv", check=True)
    # With this checkout on its path, pip could take the package for installed.
    installing = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    call(folder / "venv/bin/pip", "install", "-q", *packages, check=True, env=installing)

    (folder / "home").mkdir()
    bare = {"HOME": str(folder / "home"), "PATH": os.defpath}
    command = [folder / "venv/bin/ufls-andes", "run", f"example:{arguments.study}", "-o", "out"]
    if arguments.schemes:
        command += ["--schemes", arguments.schemes]
    if arguments.ncpu:
        command += ["--ncpu", arguments.ncpu]
    status = call(*command, cwd=folder, env=bare).returncode
    targets.check(f"{kind}: exit status 0, with a report", status == 0 and (folder / "out/report.html").exists())
    if (folder / "out/envelope.csv").exists():
        with (folder / "out/envelope.csv").open(encoding="utf-8-sig") as file:
            verdicts = {row["verdict"] for row in csv.DictReader(file) if row["scheme"] == "robust"}
        targets.check(f"{kind}: every run passes", verdicts == {"pass"})


def try_platforms(folder, targets):
    wheel = build_wheel(folder)
    for platform in PLATFORMS:
        for python in PYTHONS:
            target = ["--platform", platform, "--python-version", python, "--only-binary", ":all:"]
            done = call(sys.executable, "-m", "pip", "download", "-q", *target, "-d", folder / "wheels", wheel)
            targets.check(f"wheels for {platform}, Python {python}", done.returncode == 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", default=["wheel", "git"])
    parser.add_argument("--study", default="ieee39-seasons")
    parser.add_argument("--schemes")
    parser.add_argument("--ncpu", type=int)
    arguments = parser.parse_args()
    if not set(arguments.kinds) <= set(KINDS):
        parser.error(f"the kinds are {', '.join(KINDS)}")
    targets = Targets()
    for kind in arguments.kinds:
        with tempfile.TemporaryDirectory() as folder:
            if kind == "platforms":
                try_platforms(Path(folder), targets)
            else:
                try_job(kind, arguments, Path(folder), targets)
    targets.at_most("peak GB of any process", resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6, 1)
    targets.finish()


if __name__ == "__main__":
    main()

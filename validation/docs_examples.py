"""Run the examples of the manual, and check its links.

    python validation/docs_examples.py [PAGE ...] [--links-only]

Each page gets a scratch folder that holds a copy of cases/. Its `bash` and `python` blocks run there in
order, and the Python blocks share their variables. A block after the line `<!-- exit: 1 -->` must end with that
status. Blocks in any other language are not run. Of README.md, the job that follows the installation is run.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

from common import CASES, Targets
from markdown_it import MarkdownIt
from markdown_it.token import Token

ROOT = CASES.parent
BUDGET_S = 300
# A design spends much of its time in one process, so a second page runs beside it.
PAGES_AT_ONCE = 2


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    line: int
    status: int


def tokens(page: Path) -> list[Token]:
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def examples(page: Path) -> list[Example]:
    blocks = []
    before = ""
    for token in tokens(page):
        if token.type == "fence":
            language = token.info.strip()
            line = token.map[0] + 1
            job = re.search(r"&& \.venv/bin/(ufls-andes .*)", token.content)
            stated = re.fullmatch(r"<!-- exit: (\d+) -->", before)
            if job:
                blocks.append(Example("bash", job[1], line, 0))
            elif language in ("bash", "python"):
                blocks.append(Example(language, token.content, line, int(stated[1]) if stated else 0))
        before = token.content.strip()
    return blocks


def anchors(page: Path) -> set[str]:
    """The headings' anchors, as GitHub makes them."""
    parsed = tokens(page)
    headings = (text for start, text in zip(parsed, parsed[1:], strict=False) if start.type == "heading_open")
    titles = ("".join(child.content for child in heading.children) for heading in headings)
    slugs = Counter(re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles)
    return {slug + (f"-{n}" if n else "") for slug, count in slugs.items() for n in range(count)}


def broken_links(page: Path) -> Iterator[str]:
    for child in (child for token in tokens(page) for child in token.children or ()):
        target = child.attrGet("href") or child.attrGet("src")
        if not target or (link := urlsplit(target)).scheme:
            continue
        path = page.parent / unquote(link.path) if link.path else page
        anchor = unquote(link.fragment)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors(path)):
            yield target


def missing_pages() -> list[str]:
    """Pages that the package's messages, its comments or the example studies send a reader to."""
    sources = [*(ROOT / "ufls_andes").rglob("*.py"), *(ROOT / "ufls_andes").rglob("*.toml"), *CASES.rglob("*.toml")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text(encoding="utf-8"))}
    return sorted(name for name in named if not (ROOT / name).exists())


def all_pages() -> list[Path]:
    """The two that take longest come first, so that they run side by side."""
    first = [ROOT / "README.md", ROOT / "docs" / "tutorial.md"]
    return list(dict.fromkeys([*first, *sorted((ROOT / "docs").rglob("*.md")), ROOT / "CHANGELOG.md"]))


def run_here(page: Path) -> None:
    """Run a page's examples in this process and folder."""
    variables = {"__name__": "__main__"}
    for example in examples(page):
        print(f"--- {page.name}, line {example.line}", flush=True)
        if example.language == "python":
            exec(compile("\n" * example.line + example.code, str(page), "exec"), variables)
            sys.stdout.flush()
        elif (status := subprocess.call(["bash", "-euo", "pipefail", "-c", example.code])) != example.status:
            sys.exit(f"{page.name}, line {example.line}: exit status {status}, not {example.status}")


def run(page: Path, limit_s: float) -> tuple[bool, str, float]:
    """Whether a page's examples ran, what they printed, and the seconds that they took."""
    start_s = time.monotonic()
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+", errors="replace") as log:
        shutil.copytree(CASES, Path(scratch, "cases"))
        child = subprocess.Popen(
            [sys.executable, str(Path(__file__).resolve()), "--here", str(page.resolve())],
            cwd=scratch,
            env=os.environ | {"PATH": path, "MPLBACKEND": "agg"},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        try:
            ran, ending = child.wait(limit_s) == 0, ""
        except subprocess.TimeoutExpired:
            ran, ending = False, f"stopped after {limit_s:g} s"
        finally:
            # Also whatever an example left running.
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.wait()
        log.seek(0)
        return ran, log.read() + ending, time.monotonic() - start_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE", help="by default, every page")
    parser.add_argument("--links-only", action="store_true")
    parser.add_argument("--limit", type=float, default=900, metavar="SECONDS", help="for each page (default 900)")
    parser.add_argument("--verbose", action="store_true", help="show the output of examples that work, too")
    parser.add_argument("--here", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        return run_here(arguments.here)

    targets, pages = Targets(), arguments.pages or all_pages()
    for page in pages:
        broken = list(broken_links(page))
        targets.check(f"links of {page.name}", not broken, ", ".join(broken))
    if not arguments.pages:
        targets.check("pages that the code names", not missing_pages(), ", ".join(missing_pages()))
    first_s = time.monotonic()
    to_run = [] if arguments.links_only else [page for page in pages if examples(page)]
    with ThreadPoolExecutor(PAGES_AT_ONCE) as pool:
        outcomes = pool.map(lambda page: run(page, arguments.limit), to_run)
        for page, (ran, output, took_s) in zip(to_run, outcomes, strict=True):
            if arguments.verbose or not ran:
                print(output if arguments.verbose else output[-4000:])
            targets.check(f"examples of {page.name}", ran, f"{len(examples(page))} in {took_s:.0f} s")
    # A busy machine is no fault of the manual, so this is told and not judged.
    print(f"{time.monotonic() - first_s:.0f} s in all; the aim is {BUDGET_S} s on two free cores")
    targets.finish()


if __name__ == "__main__":
    main()

"""The record of which files were read, and of what was doubtful or unused in them.

Readers report here, so that a finding cannot be lost on the way through the functions that called them.
"""

import hashlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path

from ufls_andes.model.grid import Finding
from ufls_andes.model.study import Study


@dataclass
class Reading:
    findings: list[Finding] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)
    """SHA-256 of each file, by name; by path, where two files have one name."""
    study_file: Path | None = None
    """The first that was read. Any other is one that it extends."""

    def added_to(self, study: Study) -> Study:
        grid = study.grid
        if self.findings:
            # In the source too, as other operating points start from that.
            source = replace(grid.source, findings=(*grid.source.findings, *self.findings))
            grid = replace(grid, source=source, findings=(*grid.findings, *self.findings))
        return replace(study, grid=grid, files=study.files | self.files, file=study.file or self.study_file)


_OPEN: ContextVar[tuple[Reading, ...]] = ContextVar("readings", default=())


@contextmanager
def reading() -> Iterator[Reading]:
    """Record what is read inside. A finding goes to the innermost record alone, whose owner must show it."""
    record = Reading()
    token = _OPEN.set((*_OPEN.get(), record))
    try:
        yield record
    finally:
        _OPEN.reset(token)


def opened(path: Path, data: bytes) -> None:
    sha = hashlib.sha256(data).hexdigest()
    for record in _OPEN.get():
        if record.study_file is None and path.suffix.lower() == ".toml":
            record.study_file = path.absolute()
        if record.files.setdefault(path.name, sha) != sha:
            record.files[path.as_posix()] = sha


def found(finding: Finding) -> None:
    records = _OPEN.get()
    if records:
        if finding not in records[-1].findings:
            records[-1].findings.append(finding)
    elif finding.level == "warning":
        warnings.warn(finding.message, stacklevel=2)

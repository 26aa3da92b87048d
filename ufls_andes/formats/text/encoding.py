"""From a file to its text."""

import re
from pathlib import Path

import chardet

from ufls_andes.errors import InputError
from ufls_andes.formats.reading import found, opened
from ufls_andes.model.grid import Finding

MAX_FILE_MB = 100
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
# A file does not name its code page, and a table has too few words to tell one from another. So only these are read.
_WESTERN = ("cp1252", "iso8859-1")
# Old editors end a file with Ctrl-Z.
_END_OF_FILE = b"\x1a"


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'it is not a file' if path.exists() else 'there is no such file'}")
        size_mb = path.stat().st_size / 1e6
        if size_mb > MAX_FILE_MB:
            raise InputError(f"{path}: it is {size_mb:,.0f} MB; the limit is {MAX_FILE_MB} MB")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror})") from error
    opened(path, data)
    return data


def decode(data: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252 text, with every line end as a line feed."""
    data = data.rstrip(_END_OF_FILE)
    encoding = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        include_encodings=(*_UNICODE, *_WESTERN),
        prefer_superset=True,
        compat_names=False,
        no_match_encoding=None,
    )["encoding"]
    if encoding is None:
        raise _no_text(path)
    try:
        text = data.decode(encoding)
    except UnicodeError as error:
        raise _no_text(path) from error
    if "\0" in text:
        raise _no_text(path)
    if encoding in _WESTERN:
        _warn_of_code_page(text, path)
    # Files that were joined keep each part's byte-order mark.
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", ""))


def _no_text(path: Path) -> InputError:
    return InputError(f"{path}: it is not text, or it is damaged; save it as UTF-8")


def _warn_of_code_page(text: str, path: Path) -> None:
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    if example:
        message = (
            f"{path.name} is not UTF-8, and was read as Windows-1252, which gives '{example[0]}'. "
            "If that is wrong, save it as UTF-8."
        )
        found(Finding("warning", "encoding", message))

"""Reading a text file in whatever encoding it was saved."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ufls_andes.errors import InputError
from ufls_andes.formats.reading import found, opened
from ufls_andes.model.grid import Finding

MAX_FILE_MB = 100
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'it is not a file' if path.exists() else 'there is no such file'}")
        if (size_mb := path.stat().st_size / 1e6) > MAX_FILE_MB:
            raise InputError(f"{path}: it is {size_mb:,.0f} MB; the limit is {MAX_FILE_MB} MB")
        opened(path, data := path.read_bytes())
        return data
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror})") from error


def decode(data: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or Windows text, with every line end as a line feed."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        text = data.decode(encodings[0] if encodings else "utf-8")
    except UnicodeError:
        text = "\0" if encodings or b"\0" in data else _from_code_page(data, path)
    if "\0" in text:
        raise InputError(f"{path}: it is not text, or it is damaged")
    # Files that were joined keep each part's byte-order mark, and old editors end with Ctrl-Z.
    return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def _from_code_page(data: bytes, path: Path) -> str:
    """A file does not name its code page. Take the one that puts fewer symbols into words, and show the choice."""
    words = list(dict.fromkeys(word for word in re.findall(rb"[A-Za-z\x80-\xff]+", data) if not word.isascii()))

    def spelt(page: str) -> list[str]:
        return [word.decode(page, "replace") for word in words]

    def symbols(page: str) -> int:
        return sum(not letter.isalpha() for word in spelt(page) if len(word) > 2 for letter in word)

    page, other = sorted(("windows-1252", "windows-1250"), key=symbols)
    differing = [pair for pair in zip(spelt(page), spelt(other), strict=True) if pair[0] != pair[1]]
    example = (
        "'{:.40}' ('{:.40}' in {})".format(*differing[0], other.title()) if differing else f"'{spelt(page)[0]:.40}'"
    )
    message = (
        f"{path.name} is not UTF-8, and was read as {page.title()}, which gives {example}. "
        "If names come out wrong, save it as UTF-8."
    )
    found(Finding("warning" if differing else "note", "encoding", message))
    with suppress(UnicodeError):
        return data.decode(page)
    return data.decode("latin-1")

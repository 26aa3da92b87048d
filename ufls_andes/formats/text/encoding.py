"""Reading a text file in whatever encoding it was saved."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ufls_andes.errors import InputError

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
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: it cannot be read ({error.strerror})") from error


def decode(data: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252 text, with every line end as a line feed."""
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252", "latin-1"):
        with suppress(UnicodeError):
            text = data.removeprefix(codecs.BOM_UTF8).decode(encoding)
            if "\0" not in text:
                # Files that were joined keep each part's byte-order mark, and old editors end with Ctrl-Z.
                return re.sub(r"\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    raise InputError(f"{path}: it is not text, or it is damaged")

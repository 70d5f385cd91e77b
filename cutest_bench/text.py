"""Reads a user's text file, however it was saved."""

import codecs
from pathlib import Path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_lines(path: Path, max_megabytes: int) -> list[str]:
    """The lines of a file in UTF-8, -16 or -32, with any kind of line end.

    Bytes of another code page become replacement characters: the formats read here hold such
    text only in comments and labels.
    """
    limit = max_megabytes * 2**20
    with path.open("rb") as file:
        data = b"" if (too_large := path.stat().st_size > limit) else file.read(limit + 1)
    if too_large or len(data) > limit:
        raise ValueError(f"{path}: the file is larger than the limit of {max_megabytes} MB")
    text = data.decode(_encoding(data), errors="replace").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"

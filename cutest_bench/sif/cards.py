"""SIF text as cards (lines of fixed-column fields), sorted into parts and sections."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cutest_bench.sif.errors import SifError, suggestion
from cutest_bench.text import read_lines

MAX_MEGABYTES = 256

_SYNONYMS = {
    "VARIABLES": ["COLUMNS"],
    "GROUPS": ["ROWS", "CONSTRAINTS"],
    "CONSTANTS": ["RHS", "RHS'"],
    "RANGES": [],
    "BOUNDS": [],
    "START POINT": [],
    "QUADRATIC": ["HESSIAN", "QUADS", "QUADOBJ", "QSECTION", "QMATRIX"],
    "ELEMENT TYPE": [],
    "ELEMENT USES": [],
    "GROUP TYPE": [],
    "GROUP USES": [],
    "OBJECT BOUND": [],
}
_DATA_SECTIONS = {word: title for title, others in _SYNONYMS.items() for word in (title, *others)}
_FUNCTION_SECTIONS = {title: title for title in ("TEMPORARIES", "GLOBALS", "INDIVIDUALS")}

# Fortran may leave out the exponent's letter: 2.872+03.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[ED]([+-]?\d+)|([+-]\d+))?", re.ASCII | re.I)
_COMMENT = re.compile(r"(?<=\s)\$")


class Card(NamedTuple):
    """One line. The fields carry the numbers that the SIF reference gives them."""

    line: int
    text: str
    code: str
    field2: str
    field3: str
    field5: str

    @classmethod
    def parse(cls, line: int, text: str) -> Card:
        if "$" in text and (comment := _COMMENT.search(text)):
            text = text[: comment.start()]
        text = text.rstrip()
        code = text[1:3].strip().upper()
        # Field 2 starts in column 5, but some files start it in the unused column before.
        return cls(line, text, code, _name(text[3:14]), _name(text[14:24]), _name(text[39:49]))

    def field4(self, blank: float = 0.0) -> float:
        return self._number(24, 36, self.text[36:39], blank)

    def field6(self, blank: float = 0.0) -> float:
        return self._number(49, 61, self.text[61:].partition(" ")[0], blank)

    def field7(self) -> str:
        if self.text[65:72].strip():
            raise SifError("the expression runs past column 65; use a continuation card", self.line)
        return self.text[24:65]

    def _number(self, start: int, stop: int, overhang: str, blank: float) -> float:
        digits = self.text[start:stop].replace(" ", "")
        overhang = overhang.strip()
        # Cutting decimals off is harmless and common; cutting anything else changes the magnitude.
        if overhang and not (overhang.isdigit() and re.fullmatch(r"[+-]?\d*\.\d*", digits)):
            raise SifError(f"the number does not fit in columns {start + 1} to {stop}", self.line)
        if not digits:
            return blank
        match = _NUMBER.fullmatch(digits)
        value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
        if not math.isfinite(value):
            where = f"columns {start + 1} to {stop}"
            raise SifError(f"{digits!r} in {where} is not a finite number", self.line)
        return value


def _name(text: str) -> str:
    name = text.strip()
    return name.upper() if name.startswith("'") else name


@dataclass
class Section:
    title: str
    cards: list[Card] = field(default_factory=list)


def read_file(path: Path) -> list[str]:
    try:
        lines = read_lines(path, MAX_MEGABYTES)
    except OSError as error:
        raise SifError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise SifError(f"the file is larger than the limit of {MAX_MEGABYTES} MB") from None
    return [text.replace("\xa0", " ") for text in lines]


def split_parts(lines: list[str]) -> dict[str, list[Section]]:
    """The sections of the data part ("NAME") and of the "ELEMENTS" and "GROUPS" parts."""
    numbered = _fixed_format(lines)
    parts: dict[str, list[Section]] = {}
    for line, text in numbered:
        title = _title(text)
        if not parts:
            if title != "NAME":
                raise SifError(f"a SIF file starts with a NAME card, not {text[:20]!r}", line)
            parts[title] = _read_part(numbered, title, line, _DATA_SECTIONS)
        elif title in parts:
            raise SifError(f"a second {title} part", line)
        elif title in ("ELEMENTS", "GROUPS"):
            parts[title] = _read_part(numbered, title, line, _FUNCTION_SECTIONS)
        # Anything else between or after the parts is Fortran source, which is never needed.
    if not parts:
        raise SifError("the file has no NAME card: it is empty, or all comments")
    return parts


def _fixed_format(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The numbered lines that are not comments, with free format laid out in columns."""
    free = False
    for line, text in enumerate(lines, 1):
        if not text.strip() or text[0] in "*%":
            continue
        for piece in text.partition("$")[0].split(";") if free else [text]:
            card = _in_columns(piece, line) if free else piece
            if card.upper().startswith(("FREE FORMAT", "FIXED FORMAT")):
                free = card.upper().startswith("FREE")
            elif card.strip():
                free = free and _title(card) != "ENDATA"
                yield line, card


def _in_columns(piece: str, line: int) -> str:
    strings = [string.strip("_") for string in re.findall(r"_|[^\s_]+", piece)]
    if strings and len(strings[0]) > 2:
        return piece.strip()  # Too long for a code, so a section's title.
    widths = (3, 10, 10, 15, 10, 12) if len(strings) > 4 else (3, 10, 10, 41)
    fields = list(zip(strings, widths, strict=False))
    if len(strings) > len(widths) or any(len(string) > width for string, width in fields):
        raise SifError(f"{piece.strip()[:40]!r} does not fit the fields of a card", line)
    return " " + "".join(string.ljust(width) for string, width in fields)


def _title(text: str) -> str:
    words = text.upper().split() if not text[0].isspace() else [""]
    return " ".join(words[:2]) if " ".join(words[:2]) in _DATA_SECTIONS else words[0]


def _read_part(
    numbered: Iterator[tuple[int, str]], part: str, line: int, titles: dict[str, str]
) -> list[Section]:
    sections = [Section(part)]
    for line, text in numbered:
        if text[0].isspace():
            card = Card.parse(line, text)
            if "\t" in card.text:
                raise SifError("a tab hides which columns the fields are in; use spaces", line)
            if card.text:
                sections[-1].cards.append(card)
        elif (title := _title(text)) == "ENDATA":
            return sections
        elif title in titles:
            sections.append(Section(titles[title]))
        else:
            shown = text[:14].strip()
            raise SifError(f"unknown section {shown!r}{suggestion(shown, titles)}", line)
    raise SifError(f"the file ends before the ENDATA card of its {part} part", line)

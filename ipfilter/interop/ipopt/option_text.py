"""Options as text: in `ipopt.opt`, in the environment, and as the words of a command."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ipfilter.interop.ipopt.table import HONOURED, as_flag, as_path

# A name or a value, which may stand in quotes. An equals sign only separates them.
_TOKEN = re.compile(r"""#.*|"([^"]*)"|'([^']*)'|([^\s=#]+)""")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)


class OptionError(TypeError, ValueError):
    """cyipopt raises a TypeError for any bad option, and ipfilter mostly a ValueError."""

    unknown = ""  # the name, if that is what is wrong


class Setting(NamedTuple):
    name: str
    value: str | None  # None if the text ends first
    line: int


def settings_in(text: str) -> Iterator[Setting]:
    """From `name value` or `name=value`. The value may stand on a later line."""
    tokens = (
        (found[found.lastindex], number)
        for number, line in enumerate(text.split("\n"), 1)
        for found in _TOKEN.finditer(line)
        if found.lastindex
    )
    for name, line in tokens:
        yield Setting(name, next(tokens, (None,))[0], line)


def pairs_from_text(text: str) -> list[tuple[str, Any]]:
    return [(name, stated(name, value)) for name, value, _ in settings_in(text)]


def pairs_from_words(words: Iterable[str]) -> list[tuple[str, Any]]:
    """From a command line. A program that starts us without a shell leaves its quotes in."""
    pairs, remaining = [], (word for word in words if word != "=")
    for word in remaining:
        name, _, value = word.partition("=")
        value = stated(name, value or next(remaining, "").removeprefix("=") or None)
        is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "\"'"
        pairs.append((name, value[1:-1] if is_quoted else value))
    return pairs


def stated(name: str, value: str | None) -> str:
    if value is None:
        raise OptionError(f"the option {name} has no value")
    return value


def typed(name: str, value: Any) -> Any:
    """The number or the flag that some text stands for. Fortran's 1d-8 is a number too."""
    if not isinstance(value, str) or (name in HONOURED and HONOURED[name].check is as_path):
        return value
    if name == "verbose":
        return as_flag(name, value)
    if not _NUMBER.fullmatch(value):
        return value
    number = float(value.lower().replace("d", "e"))
    return int(number) if value.lstrip("+-").isdigit() and number.is_integer() else number

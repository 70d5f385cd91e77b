"""A parser for the Fortran expressions of SIF, and for nothing more."""

from __future__ import annotations

import re
from typing import NamedTuple

from cutest_bench.sif.errors import SifError

MAX_NESTING = 100

_TOKEN = re.compile(
    r"""(?P<operator>\*\*|[<>=/]=|[-+*/(),<>]|\.(?:LT|LE|GT|GE|EQ|NE|AND|OR|NOT|EQV|NEQV)\.)
      | (?P<logical>\.TRUE\.|\.FALSE\.)
      | (?P<real>(?:\d+\.(?![A-Z]{2,}\.)\d*|\.\d+)(?:[ED][-+]?\d+)?|\d+[ED][-+]?\d+)
      | (?P<integer>\d+)
      | (?P<name>[A-Z][A-Z0-9_]*)
      | (?P<other>.)""",
    re.VERBOSE | re.ASCII | re.DOTALL,
)
_BINDING = {
    **{".EQV.": 1, ".NEQV.": 1, ".OR.": 2, ".AND.": 3},
    **dict.fromkeys((".LT.", ".LE.", ".GT.", ".GE.", ".EQ.", ".NE."), 5),
    **{"+": 6, "-": 6, "*": 7, "/": 7, "**": 8},
}
_MODERN = {"<": ".LT.", "<=": ".LE.", ">": ".GT.", ">=": ".GE.", "==": ".EQ.", "/=": ".NE."}
_PREFIX_BINDING = {".NOT.": 4, "+": 6, "-": 6}


class Term(NamedTuple):
    """A constant ("real", "integer", "logical"), a "name", an "operator" or a "call"."""

    kind: str
    text: str
    operands: int = 0


def parse(text: str) -> list[Term]:
    """The expression in postfix order. Blanks and letter case mean nothing, as in Fortran."""
    parser = _Parser(text)
    parser.expression(0, 0)
    parser.expect("")
    return parser.terms


class _Parser:
    def __init__(self, text: str) -> None:
        found = _TOKEN.finditer(text.replace(" ", "").upper())
        tokens = [Term(str(match.lastgroup), _MODERN.get(match[0], match[0])) for match in found]
        self._tokens = [Term("end", ""), *reversed(tokens)]
        self.terms: list[Term] = []

    def expression(self, binding: int, depth: int) -> None:
        """Read operands joined by operators that bind more tightly than `binding`."""
        if depth > MAX_NESTING:
            raise SifError(f"the expression is nested past the limit of {MAX_NESTING}")
        self._operand(binding, depth + 1)
        while (strength := _BINDING.get(self._tokens[-1].text, 0)) > binding:
            symbol = self._tokens.pop().text
            self.expression(strength - (symbol == "**"), depth + 1)  # ** groups to the right.
            self.terms.append(Term("operator", symbol, 2))

    def expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _operand(self, binding: int, depth: int) -> None:
        token = self._tokens[-1]
        if self._accept("("):
            self.expression(0, depth)
            self.expect(")")
        elif token.text in _PREFIX_BINDING:
            self._tokens.pop()
            self.expression(max(binding, _PREFIX_BINDING[token.text]), depth)
            if token.text != "+":
                self.terms.append(Term("operator", token.text, 1))
        elif token.kind in ("real", "integer", "logical", "name"):
            self._tokens.pop()
            if token.kind == "name" and self._accept("("):
                token = Term("call", token.text, self._arguments(depth))
            self.terms.append(token)
        else:
            raise self._unexpected()

    def _arguments(self, depth: int) -> int:
        count = 0
        while count == 0 or self._accept(","):
            self.expression(0, depth)
            count += 1
        self.expect(")")
        return count

    def _accept(self, text: str) -> bool:
        found = self._tokens[-1].text == text
        if found:
            self._tokens.pop()
        return found

    def _unexpected(self) -> SifError:
        text = self._tokens[-1].text
        return SifError(
            f"unexpected {text!r} in an expression" if text else "unfinished expression"
        )

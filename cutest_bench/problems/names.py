"""Numbered names that are spelt out when read. On a large grid the strings would take 140 MB."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

import numpy as np


class NumberedNames(Sequence[str]):
    """`label[number]` for each number of each group. It compares equal to the list of them."""

    def __init__(self) -> None:
        self._groups: list[tuple[str, np.ndarray]] = []
        self._starts = [0]

    def add(self, label: str, numbers: np.ndarray) -> None:
        self._groups.append((label, numbers))
        self._starts.append(self._starts[-1] + numbers.size)

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self))[index]
        if isinstance(place, range):
            return [self[each] for each in place]
        group = bisect_right(self._starts, place) - 1
        label, numbers = self._groups[group]
        return f"{label}[{numbers.item(place - self._starts[group])}]"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | NumberedNames) and list(self) == list(other)

    def __repr__(self) -> str:
        return repr(list(self))

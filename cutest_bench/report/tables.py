"""Tables for a terminal and for a spreadsheet."""

import csv
import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from cutest_bench.report.runs import Run
from cutest_bench.results import Row


def printable(text: str) -> str:
    """Text from a file, without anything that could steer a terminal or break XML."""
    return "".join(character if character.isprintable() else " " for character in text)


def aligned(table: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """The first `text_columns` columns are set to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(widths[k]) if k < text_columns else cell.rjust(widths[k])
            for k, cell in enumerate(row)
        ).rstrip()
        for row in cells
    )


def write_csv(runs: dict[str, Run], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Row))
        for label, run in runs.items():
            for row in run.values():
                writer.writerow(map(_cell, (asdict(row) | {"configuration": label}).values()))


def _cell(value: Any) -> Any:
    if isinstance(value, dict):
        return json.dumps(value)
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return value

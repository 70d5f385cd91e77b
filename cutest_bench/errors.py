"""What the readers of files raise."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class FileError(ValueError):
    """A problem that cannot be found or read.

    Args:
        cause: What is wrong. Each argument is an attribute too.
        line: The line, if there is one.
        file: The file.

    Examples:
        >>> try:
        ...     load("absent/HS71.SIF")
        ... except SifError as error:
        ...     print(error.cause)
        no such file
    """

    def __init__(self, cause: str, line: int | None = None, file: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.line = line
        self.file = file

    def __str__(self) -> str:
        place = [self.file, f"line {self.line}" if self.line else None]
        where = ", ".join(part for part in place if part)
        return f"{where}: {self.cause}" if where else self.cause


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Name the file in any fault that is found inside."""
    try:
        yield
    except FileError as error:
        error.file = str(path)
        raise
    except OSError as error:
        raise FileError(f"cannot be read: {error.strerror}", file=str(path)) from None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest of the known names, or nothing if none is near."""
    spelling = {candidate.upper(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.upper(), spelling)
    return f"; did you mean {' or '.join(spelling[n] for n in nearest)}?" if nearest else ""

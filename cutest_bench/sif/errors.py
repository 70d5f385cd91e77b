"""What the reader raises."""

from cutest_bench.errors import FileError, suggestion

__all__ = ["SifError", "suggestion"]

SifError = FileError
"""A `ValueError` with the `file`, `line` and `cause` of a problem that cannot be found or read."""

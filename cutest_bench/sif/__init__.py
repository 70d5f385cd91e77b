"""A reader for SIF, the format of the CUTEst problems, that needs no Fortran."""

from cutest_bench.sif.collection import DEFAULT_URL, fetch, folder, names
from cutest_bench.sif.errors import SifError
from cutest_bench.sif.reader import classification, load, parameters
from cutest_bench.sif.sizes import Parameter

__all__ = [
    "DEFAULT_URL",
    "Parameter",
    "SifError",
    "classification",
    "fetch",
    "folder",
    "load",
    "names",
    "parameters",
]

"""A traced array, a traced complex value, and the conversions to and from cells."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ipfilter.tracing.dispatch import (
    HOOKS,
    Traced,
    add_operators_in_place,
    is_live,
    plain,
    varies,
)
from ipfilter.tracing.recording import THREAD, Cells, Recording, current, refuse
from ipfilter.tracing.scalars import REALS, Scalar, Truth

_FLOAT, _BOOL = np.dtype(float), np.dtype(bool)
_MOST_OBJECTS = 2_000_000  # of an array that is handed on as one Python object for each entry


class Array(Traced):
    """Views share their cells, so each sees what is written to another.

    `origin` is the user's own array, if this one stands in for it.
    """

    __slots__ = ("cells", "dtype", "origin", "recording")
    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self, recording: Recording, cells: Cells, dtype: Any = _FLOAT, origin: Any = None
    ) -> None:
        self.recording, self.cells, self.dtype, self.origin = recording, cells, dtype, origin

    def plain(self) -> Any:
        if self.origin is not None and not self.recording.is_open:
            return self.origin
        return self.cells.real if self.dtype is _FLOAT else self.cells.real != 0

    def is_live(self) -> bool:
        return self.recording.is_open

    def varies(self) -> bool:
        cells = self.cells
        if not (self.recording.is_open and cells.size):
            return False
        return bool(cells.item(0).imag or cells.imag.any())

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """For `isinstance` in Python only. Compiled code that believed it would read its memory."""
        return np.ndarray if "isinstance" in sys._getframe(1).f_code.co_names else Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    @shape.setter
    def shape(self, shape: Any) -> None:
        self.cells = self.cells.reshape(shape)

    @property
    def size(self) -> int:
        return self.cells.size

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return np.zeros(self.shape)

    @property
    def flat(self) -> Any:
        if self.is_live() and not self.cells.flags.c_contiguous:
            return self.flatten()
        return self.reshape(-1) if self.is_live() else self.plain().flat

    @property
    def flags(self) -> Any:
        return self.cells.flags

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    def view(self, *kind: Any) -> Any:
        if not self.is_live():
            return self.plain().view(*kind)
        if kind and kind[0] is np.matrix:
            return np.asarray(self).view(np.matrix)
        if kind and kind[0] is not np.ndarray and np.dtype(kind[0]) != self.dtype:
            refuse("a view with another type takes numbers out of the trace")
        return Array(self.recording, self.cells.view(), self.dtype)

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1, **_: Any) -> None:
        self[...] = np.sort(self, axis)

    def __len__(self) -> int:
        return len(self.cells)

    def __iter__(self) -> Iterator[Any]:
        if not self.is_live():
            return iter(self.plain())
        return map(self.__getitem__, range(len(self.cells)))

    def __contains__(self, value: Any) -> bool:
        return bool(np.any(self == value))

    def __bool__(self) -> bool:
        return bool(self.item() if self.size == 1 else self.plain())

    def __int__(self) -> int:
        return int(self.item())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if self.dtype is _BOOL:  # most often as an index
            return np.asarray(decided(self), dtype)
        if not self.varies() or (dtype is not None and np.dtype(dtype) != object):
            values = self.escaped("traced values are copied into a plain array")
            return np.array(values, dtype) if copy else np.asarray(values, dtype)
        if self.size > _MOST_OBJECTS:
            refuse("a large traced array goes to code that needs a plain one")
        return np.fromiter(self.flatten(), object, self.size).reshape(self.shape)

    def __getitem__(self, index: Any) -> Any:
        recording = self.recording
        if not recording.is_open:
            return self.plain()[plain(index)]
        kind = type(index)
        found = self.cells[index if kind is int or kind is slice else as_index(index)]
        if type(found) is np.ndarray:
            return Array(recording, found, self.dtype)
        if self.dtype is _BOOL:
            return wrap(found, _BOOL)
        cell = complex(found)
        return Scalar(recording, cell.real, int(cell.imag)) if cell.imag else found.real

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self.recording.is_open:
            self.plain()[plain(index)] = value
        elif (
            type(value) is Scalar and value.recording is self.recording and type(index) is not Array
        ):
            self.cells[as_index(index)] = complex(value.value, value.node)
        elif type(index) is Array and index.shape == self.shape and not np.ndim(value):
            self.cells[...] = cells_of(np.where(index, value, self))  # so the mask needs no guard
        else:
            self.cells[as_index(index)] = cells_of(value)


class Complex(Traced):
    """Two real parts of one shape."""

    __slots__ = ("imag", "origin", "real")
    __hash__ = None  # type: ignore[assignment]
    dtype = np.dtype(complex)

    def __init__(self, real: Any, imag: Any, origin: Any = None) -> None:
        self.origin = origin
        if np.shape(real) != np.shape(imag):
            real, imag = (part.copy() for part in np.broadcast_arrays(real, imag))
        self.real, self.imag = writable(real), writable(imag)

    def plain(self) -> Any:
        if self.origin is not None and not self.is_live():
            return self.origin
        return plain(self.real) + np.complex128(1j) * plain(self.imag)

    def is_live(self) -> bool:
        return is_live((self.real, self.imag))

    def varies(self) -> bool:
        return varies((self.real, self.imag))

    @property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return np.shape(self.real)

    @property
    def size(self) -> int:
        return np.size(self.real)

    def fill(self, value: Any) -> None:
        self[...] = value

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self.escaped("traced values are copied into a plain array"), dtype)

    def __getitem__(self, index: Any) -> Any:
        part = Complex(self.real[index], self.imag[index])
        return part if part.is_live() else part.plain()

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.is_live():
            self.real[index], self.imag[index] = parts_of(value)
        else:
            self.plain()[plain(index)] = value


add_operators_in_place(Array)
add_operators_in_place(Complex)


def scalar_of(recording: Recording, cell: complex) -> Any:
    return Scalar(recording, cell.real, int(cell.imag)) if cell.imag else np.float64(cell.real)


def wrap(cells: Any, dtype: Any = _FLOAT) -> Any:
    """The traced value of these cells: a scalar if they have no axes."""
    if cells.ndim:
        return Array(current(), cells if cells.dtype == complex else cells.astype(complex), dtype)
    cell = complex(cells)
    if dtype is _FLOAT:
        return scalar_of(current(), cell)
    return Truth(current(), cell.real, int(cell.imag)) if cell.imag else np.bool_(cell.real)


def writable(value: Any) -> Any:
    """An array of floats becomes one that can take traced values. All else stays as it is."""
    if type(value) is np.ndarray and value.ndim and (recording := THREAD.recording):
        if value.dtype == float:
            return Array(recording, value.astype(complex))
        if value.dtype == complex:
            return Complex(value.real, value.imag)
    return value


def operand(value: Any) -> Any:
    """A live traced value, or else a NumPy array or scalar."""
    kind = type(value)
    if issubclass(kind, Traced):
        return value.unwrapped()
    if kind.__name__ == "MaskedArray":
        refuse("masked arrays are not traced")
    if issubclass(kind, list | tuple):
        return _gathered(value) if is_live(value) else np.array(plain(value))
    array = np.asarray(value)
    if array.dtype.hasobject:
        if not is_live(array):
            return array.astype(float)
        return _gathered(array.tolist()) if array.ndim else array.item()
    shadow = HOOKS["shadow"](array)
    return array if shadow is None else shadow


def _gathered(values: Any) -> Any:
    recording, cells = current(), []
    for value in values:
        if type(value) is Scalar and value.recording is recording:
            cells.append(complex(value.value, value.node))
        elif type(value) in REALS:
            cells.append(value)
        else:
            break
    else:
        return Array(recording, np.array(cells, complex))
    values = [operand(value) for value in values]
    if any(map(is_complex, values)):
        return Complex(*map(operand, zip(*map(parts_of, values), strict=True)))
    return Array(recording, np.array(list(map(cells_of, values)), complex), common_type(values))


def common_type(values: Any) -> Any:
    return _BOOL if all(value.dtype == bool for value in values) else _FLOAT


def is_complex(value: Any) -> bool:
    """Of an operand."""
    return value.dtype.kind == "c"


def parts_of(value: Any) -> tuple[Any, Any]:
    value = operand(value)
    return value.real, value.imag if is_complex(value) else np.zeros(value.shape)


def cells_of(value: Any) -> Cells:
    if type(value) is not Array or not value.recording.is_open:
        value = operand(value)
    if type(value) is Array:
        return value.cells
    if isinstance(value, Scalar):
        return np.array(complex(value.value, value.node))
    if is_complex(value):
        refuse("a complex value stands where the trace needs a real one")
    return np.asarray(value, float)


def decided(value: Any) -> Any:
    """The values, on the condition that they stay the same. For those that move in steps."""
    if varies(value):
        nodes = cells_of(value).imag
        current().guards.frombytes(nodes[nodes > 0].astype(np.uint32).tobytes())
        value = operand(value)
    return plain(value)


def as_index(index: Any) -> Any:
    if type(index) is tuple:
        for part in index:
            if type(part) is not int and type(part) is not slice:
                return tuple(map(as_index, index))
        return index
    return decided(index) if issubclass(type(index), Traced) else index


HOOKS["writable"] = writable

"""Arrays of the user's own into which traced values are written.

Such an array cannot hold them, so its memory gets a shadow of cells, and each view of it the same
view of the shadow. When the trace ends, the values that were written go to the real memory.
"""

from typing import Any

import numpy as np

from ipfilter.tracing.arrays import Array, Complex
from ipfilter.tracing.dispatch import HOOKS, Traced
from ipfilter.tracing.recording import THREAD, Recording, current, refuse

_KINDS = np.dtype(float), np.dtype(complex)


def _owner(array: Any) -> Any:
    while type(array.base) is np.ndarray:
        array = array.base
    return array


def shadow(array: Any) -> Any:
    """What stands in for a plain array, or None."""
    recording = THREAD.recording
    if recording is None or not recording.shadows or array.dtype not in _KINDS:
        return None
    owner = _owner(array)
    if id(owner) not in recording.shadows:
        return None
    if array.dtype == complex:
        return Complex(shadow(array.real), shadow(array.imag), origin=array)
    offset, strides = 2 * (array.ctypes.data - owner.ctypes.data), [2 * s for s in array.strides]
    cells = np.ndarray(array.shape, complex, recording.shadows[id(owner)][1], offset, strides)
    return Array(recording, cells, origin=array)


def can_shadow(array: Any) -> bool:
    if type(array) is not np.ndarray or array.dtype not in _KINDS or not array.flags.writeable:
        return False
    owner = _owner(array)
    return owner.dtype in _KINDS and owner.flags.forc and bool(array.size)


def target(array: Any) -> Any:
    """The traced array that takes what is to be written to this one."""
    if isinstance(array, Traced):
        if array.is_live():
            return array
        array = array.plain()
    if type(array) is np.ndarray and array.dtype.hasobject:
        return array
    if not can_shadow(array):
        refuse(f"traced values are written to an array of {getattr(array, 'dtype', 'that kind')}")
    if not current().is_watched:  # so other names of this memory keep the old values
        current().suspect("traced values are written to a plain array")
    return new_shadow(array)


def new_shadow(array: Any) -> Any:
    recording, owner = current(), _owner(array)
    if id(owner) not in recording.shadows:
        memory = owner.ravel("K").view(float)
        recording.shadows[id(owner)] = memory, memory.astype(complex), memory.copy()
    return shadow(array)


def write_back(recording: Recording) -> None:
    for memory, cells, before in recording.shadows.values():
        np.copyto(memory, cells.real, where=(cells.imag != 0) | (cells.real != before))


HOOKS.update(shadow=shadow, target=target)

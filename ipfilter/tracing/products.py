"""The rules of products. One with constant data takes a node for each entry of its result."""

import math
import string
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from ipfilter.tracing.arrays import cells_of, is_complex, operand, wrap
from ipfilter.tracing.complex_rules import bilinear
from ipfilter.tracing.dispatch import RULES, plain, rule, varies
from ipfilter.tracing.nodes import broadcast, matrix_times, scattered, sums
from ipfilter.tracing.recording import current, refuse
from ipfilter.tracing.ufuncs import FEW, scalars_of

_FEW_PRODUCTS = 3 * FEW


@rule("matmul")
def matmul(a: Any, b: Any) -> Any:
    """Either may be one of scipy.sparse's matrices."""
    a, b = (each if sp.issparse(each) else operand(each) for each in (a, b))
    if not varies((a, b)):
        return plain(a) @ plain(b)
    if is_complex(a) or is_complex(b):
        return bilinear(matmul, a, b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[-2 if b.ndim > 1 else 0]:
        raise ValueError(f"matmul: the shapes {a.shape} and {b.shape} do not match")
    is_dense = not (sp.issparse(a) or sp.issparse(b))
    if is_dense and b.ndim == 1 and a.ndim <= 2 and b.size <= FEW and a.size <= _FEW_PRODUCTS:
        return _few_products(a, b)
    if a.ndim == 1:
        return matmul(a.reshape(1, -1), b)[(..., 0, slice(None)) if b.ndim > 1 else 0]
    if a.ndim == 2 and b.ndim <= 2 and not varies(a):
        return wrap(matrix_times(plain(a).astype(float, copy=False), cells_of(b)))
    if b.ndim == 1:
        return matmul(a, b.reshape(-1, 1))[..., 0]
    if b.ndim == 2 and not varies(b):
        rows = a.reshape(-1, a.shape[-1])
        return matmul(b.T, rows.T).T.reshape(*a.shape[:-1], b.shape[1])
    if a.ndim == b.ndim == 2 and 1 not in (len(a), b.shape[1]):
        return _sparing_zeros(a, b)
    return _inner_products(a[..., None, :], np.swapaxes(b, -1, -2)[..., None, :, :])


def _few_products(a: Any, b: Any) -> Any:
    entries, column = scalars_of(a, a.shape), scalars_of(b, b.shape)
    totals = []
    for start in range(0, len(entries), len(column)):
        pairs = zip(entries[start : start + len(column)], column, strict=True)
        terms = [left * right for left, right in pairs if varies(left) or left]
        totals.append(sum(terms[1:], terms[0]) if terms else np.float64(0))
    return operand(totals) if a.ndim == 2 else totals[0]


def _inner_products(a: Any, b: Any) -> Any:
    """Along the last axis."""
    if varies(a) and varies(b):
        return np.sum(a * b, axis=-1)
    cells, weights = broadcast(a, b) if varies(a) else broadcast(b, a)
    return sums((cells.real * weights.real).sum(axis=-1), cells, weights.real)


def meeting(left: Any, right: Any, size: int) -> tuple[Any, Any]:
    """All pairs of places at which two arrays of indices below `size` are equal."""
    places = np.arange(len(right))
    groups = sp.csr_array((np.ones(places.size), (right, places)), (size, places.size))
    current().reserve(3 * np.diff(groups.indptr)[left].sum())
    pairs = groups[left].tocoo()
    return pairs.row, pairs.col


def _sparing_zeros(a: Any, b: Any) -> Any:
    """Of two traced matrices, either of which may be mostly zeros, as a diagonal one is."""
    (rows, inner), (others, columns) = np.nonzero(cells_of(a)), np.nonzero(cells_of(b))
    left, right = meeting(inner, others, len(b))
    rows, inner, columns, shape = rows[left], inner[left], columns[right], (len(a), b.shape[1])
    terms = a[rows, inner] * b[inner, columns]
    return scattered(rows * shape[1] + columns, terms, math.prod(shape)).reshape(shape)


@rule(np.tensordot)
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Any:
    a, b = operand(a), operand(b)
    if not np.iterable(axes):
        axes = range(-axes, 0), range(axes)
    left, right = (np.atleast_1d(part).astype(int).tolist() for part in axes)
    count = len(left)
    a, b = np.moveaxis(a, left, range(-count, 0)), np.moveaxis(b, right, range(count))
    length = math.prod(b.shape[:count])
    product = matmul(a.reshape(-1, length), b.reshape(length, -1))
    return product.reshape(a.shape[: a.ndim - count] + b.shape[count:])[()]


@rule(np.dot)
def _dot(a: Any, b: Any) -> Any:
    a, b = operand(a), operand(b)
    if not (a.ndim and b.ndim):
        return a * b
    return matmul(a, b) if b.ndim <= 2 else _tensordot(a, b, (-1, -2))


@rule(np.einsum)
def _einsum(subscripts: Any, *operands: Any, **_: Any) -> Any:
    """Pair by pair from the left, summing over each index as soon as no other operand has it."""
    if not isinstance(subscripts, str):
        refuse("einsum is traced only with its subscripts as a string")
    arrays = [operand(each) for each in operands]
    inputs, output = _parsed(subscripts, [each.ndim for each in arrays])
    terms = [_without_repeats(*pair) for pair in zip(inputs, arrays, strict=True)]
    letters, result = terms.pop(0)
    while terms:
        # An outer product comes last, since it is the largest.
        place = next((k for k, (others, _) in enumerate(terms) if set(others) & set(letters)), 0)
        others, array = terms.pop(place)
        wanted = output + "".join(each for each, _ in terms)
        letters, result = _contracted(letters, result, others, array, wanted)
    order = [letters.index(letter) for letter in output]
    extra = [k for k in range(len(letters)) if k not in order]
    result = np.transpose(result, order + extra)
    return result.sum(axis=tuple(range(len(order), len(letters)))) if extra else result[()]


def _parsed(subscripts: str, dimensions: list[int]) -> tuple[list[str], str]:
    """With letters in the place of each ellipsis, and the output made explicit."""
    left, arrow, output = subscripts.replace(" ", "").partition("->")
    spare = "".join(letter for letter in string.ascii_letters if letter not in subscripts)
    inputs, longest = [], 0
    for letters, count in zip(left.split(","), dimensions, strict=True):
        missing = count - len(letters.replace("...", ""))
        inputs.append(letters.replace("...", spare[:missing][::-1]))
        longest = max(longest, missing)
    if not arrow:
        output = "..." + "".join(sorted(c for c in left if c.isalpha() and left.count(c) == 1))
    return inputs, output.replace("...", spare[:longest][::-1])


def _without_repeats(letters: str, array: Any) -> tuple[str, Any]:
    for letter in letters:
        while letters.count(letter) > 1:
            first = letters.index(letter)
            array = np.diagonal(array, 0, first, letters.index(letter, first + 1))
            letters = letters.replace(letter, "", 2) + letter
    return letters, array


def _contracted(left: str, a: Any, right: str, b: Any, wanted: str) -> tuple[str, Any]:
    shared = [letter for letter in left if letter in right]
    summed = [letter for letter in shared if letter not in wanted]
    axes = [left.index(each) for each in summed], [right.index(each) for each in summed]
    if summed and summed == shared and all(a.shape[i] == b.shape[j] for i, j in np.transpose(axes)):
        return "".join(c for c in left + right if c not in summed), np.tensordot(a, b, axes)
    kept = [letter for letter in dict.fromkeys(left + right) if letter not in summed]

    def aligned(letters: str, array: Any) -> Any:
        order = kept + summed
        array = np.transpose(array, [letters.index(c) for c in order if c in letters])
        return array[tuple(slice(None) if c in letters else None for c in order)]

    product = aligned(left, a) * aligned(right, b)
    return "".join(kept), product.sum(axis=tuple(range(-len(summed), 0))) if summed else product


def convolved(a: Any, kernel: Any) -> Any:
    """The entries of a convolution at which the kernel lies wholly inside `a`."""
    windows = np.lib.stride_tricks.sliding_window_view(a, kernel.shape)
    axes = tuple(range(-kernel.ndim, 0))
    if varies(a) and varies(kernel):
        return np.sum(windows * np.flip(kernel), axis=axes)
    return np.tensordot(windows, np.flip(kernel), kernel.ndim)


@rule(np.convolve)
def _convolve(a: Any, v: Any, mode: str = "full") -> Any:
    longer, shorter = sorted((np.atleast_1d(operand(a)), np.atleast_1d(operand(v))), key=len)[::-1]
    reach = len(shorter) - 1
    widths: Any = {"full": reach, "same": (reach - reach // 2, reach // 2), "valid": 0}[mode]
    return convolved(np.pad(longer, widths), shorter)


@rule(np.correlate)
def _correlate(a: Any, v: Any, mode: str = "valid") -> Any:
    a, v = operand(a), np.conj(operand(v))
    return _convolve(a, v[::-1], mode) if len(a) >= len(v) else _convolve(v, a[::-1], mode)[::-1]


@rule(np.cross, getattr(np.linalg, "cross", None))
def _cross(
    a: Any, b: Any, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: Any = None
) -> Any:
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = np.moveaxis(operand(a), axisa, 0), np.moveaxis(operand(b), axisb, 0)
    if len(a) == len(b) == 2:
        return a[0] * b[1] - a[1] * b[0]
    (a0, a1, a2), (b0, b1, b2) = [*a, 0.0][:3], [*b, 0.0][:3]
    return np.moveaxis(operand([a1 * b2 - a2 * b1, a2 * b0 - a0 * b2, a0 * b1 - a1 * b0]), 0, axisc)


@rule(np.kron)
def _kron(a: Any, b: Any) -> Any:
    count = max(np.ndim(a), np.ndim(b))
    a, b = (
        np.reshape(each, (1,) * (count - each.ndim) + each.shape) for each in map(operand, (a, b))
    )
    product = np.multiply.outer(a, b).transpose(np.arange(2 * count).reshape(2, -1).T.ravel())
    return product.reshape(np.multiply(a.shape, b.shape))


RULES.update(
    {
        np.vdot: lambda a, b: matmul(np.conj(np.ravel(a)), np.ravel(b)),
        np.inner: lambda a, b: (
            _tensordot(a, b, (-1, -1)) if np.ndim(a) * np.ndim(b) else _dot(a, b)
        ),
        np.outer: lambda a, b: np.multiply.outer(np.ravel(a), np.ravel(b)),
        np.linalg.multi_dot: lambda arrays: reduce(lambda b, a: _dot(a, b), reversed(arrays)),
        "vecdot": lambda a, b, axis=-1: np.sum(np.conj(a) * b, axis=axis),
        "matvec": lambda a, b: matmul(a, b[..., None])[..., 0],
        "vecmat": lambda a, b: matmul(np.conj(a)[..., None, :], b)[..., 0, :],
    }
)

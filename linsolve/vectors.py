"""Operations on vectors, for kernels to call."""

import numpy as np

from linsolve.compiled import inner_kernel, kernel
from linsolve.sparse import Vector


@kernel(no_cpython_wrapper=True)
def inner_product(first: Vector, second: Vector) -> float:
    a = b = c = d = 0.0  # four sums, so that no addition waits for the last
    for group in range(first.size >> 2):
        a += first[np.uint64(4 * group)] * second[np.uint64(4 * group)]
        b += first[np.uint64(4 * group + 1)] * second[np.uint64(4 * group + 1)]
        c += first[np.uint64(4 * group + 2)] * second[np.uint64(4 * group + 2)]
        d += first[np.uint64(4 * group + 3)] * second[np.uint64(4 * group + 3)]
    for row in range(first.size & ~3, first.size):
        a += first[row] * second[row]
    return (a + b) + (c + d)


@inner_kernel
def subtract_multiple(target: Vector, source: Vector, weight: float) -> None:
    for row in range(target.size):
        target[row] -= weight * source[row]

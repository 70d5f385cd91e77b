"""From the user's start to the first point: inside the bounds, and where all is defined."""

from collections.abc import Iterator

import numpy as np

from linsolve.sparse import Vector

_NUDGE = 1e-3  # of a variable's size
_RESOLVED = 1e-10  # of a bound: the least size by which a push is not lost in rounding


def pushed_inside(
    values: Vector, lower: Vector, upper: Vector, push: float, sizes: Vector | float = 1.0
) -> Vector:
    """`values`, moved to at least `push` times their sizes from each bound."""
    width = upper - lower
    # fmax and fmin pass over the NaN that an absent bound gives.
    low = lower + push * np.minimum(np.maximum(sizes, _RESOLVED * abs(lower)), width)
    high = upper - push * np.minimum(np.maximum(sizes, _RESOLVED * abs(upper)), width)
    return np.fmin(np.fmax(values, low), high)


def first_point(
    x0: Vector, bounds: tuple[Vector, Vector], push: float, sizes: Vector | float = 1.0
) -> Vector:
    """Where a solve evaluates first."""
    lower, upper = bounds
    x = np.minimum(np.maximum(x0, lower), upper)
    return pushed_inside(x, lower, upper, push, sizes) if push else x


def shaken(x: Vector, sizes: Vector | float, share: float) -> Vector:
    """Another point, the same each time. It also breaks the symmetry of one made of zeros."""
    return x + share * sizes * np.random.default_rng(0).uniform(-1, 1, x.size)


def beside(x: Vector, bounds: tuple[Vector, Vector], lengths: Vector) -> Vector:
    """A point at which each variable has moved by about its length, to where it has more room."""
    above, below = bounds[1] - x, x - bounds[0]
    moves = np.minimum(abs(shaken(lengths, lengths, 0.5)), np.maximum(above, below) / 2)
    return np.where(above >= below, x + moves, x - moves)


def substitutes(x: Vector, bounds: tuple[Vector, Vector], push: float) -> Iterator[Vector]:
    """Points to try in turn where `x` will not do: off the bounds, and then also off `x`."""
    (lower, upper), sizes = bounds, np.where(x != 0, abs(x), 1.0)
    yield pushed_inside(x, lower, upper, push, sizes)
    sizes = np.minimum(sizes, upper - lower)
    yield pushed_inside(shaken(x, sizes, _NUDGE), lower, upper, push, sizes)

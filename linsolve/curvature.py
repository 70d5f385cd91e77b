"""The one search for a direction of negative curvature."""

import numpy as np

from linsolve.sparse import Operator, Vector, dot, length

_MOST_VECTORS = 12
_INDEPENDENT = 1e-6  # the share of a new vector that must lie outside the span of the others
_SETTLED = 1.1  # a negative curvature that grows by less has been found
_CONVERGED = 1e-2  # residual over curvature


def least_curvature(
    times: Operator,
    precondition: Operator,
    seed: Vector,
    most_products: int,
    any_will_do: bool = False,
) -> tuple[Vector, float]:
    """A direction of unit length, and the curvature of a symmetric matrix along it.

    This is Davidson's method, so it stays in the range of `precondition`. With the factors of a
    shifted KKT matrix there, it keeps to the null space of the rows and converges in a few steps.
    """
    vectors, images = np.empty((2, min(most_products, _MOST_VECTORS), seed.size))
    direction, curvature, residual, count = seed, np.inf, seed, 0
    image = seed
    for _ in range(most_products):
        if count == len(vectors):  # start again from the best so far
            vectors[0], images[0], count = direction, image, 1
        proposed = precondition(residual)
        new = proposed - (vectors[:count] @ proposed) @ vectors[:count]
        if not length(new) > _INDEPENDENT * length(proposed):
            break
        new -= (vectors[:count] @ new) @ vectors[:count]
        vectors[count] = new / length(new)
        images[count] = times(vectors[count])
        count += 1
        projected = vectors[:count] @ images[:count].T
        if not np.isfinite(projected).all():
            break
        combinations = np.linalg.eigh(projected + projected.T)[1]
        direction, image = (combinations[:, 0] @ part[:count] for part in (vectors, images))
        previous, curvature = curvature, dot(direction, image)
        residual = image - curvature * direction
        has_settled = _SETTLED * previous < curvature or length(residual) <= _CONVERGED * -curvature
        if curvature < 0 and (any_will_do or has_settled):
            break
    return direction, curvature

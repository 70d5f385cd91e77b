"""Thomson's problem of charges on a sphere: a dense Hessian and many local minima."""

import numpy as np

from cutest_bench.problems.building import Blocks, Vector, check_size, sparse_problem
from ipfilter import Problem


def electrons(size: int = 100) -> Problem:
    """Place `size` equal charges on the unit sphere with the least Coulomb energy.

    The variables are all first coordinates, then all second ones, then all third ones.

    Args:
        size: The number of charges.

    Returns:
        The problem, with exact sparse derivatives.

    Raises:
        ValueError: The size is out of range.

    Examples:
        >>> electrons(10).n
        30
    """
    check_size("electrons", size, 2, 4000)
    charges = np.arange(size)
    rows, columns = np.tril_indices(3 * size)

    def separations(x: Vector) -> tuple[Vector, Vector]:
        """The offset between every two charges, and one over their distance (0 for a self-pair)."""
        position = x.reshape(3, size)
        offset = position[:, :, None] - position[:, None, :]
        squared = (offset**2).sum(axis=0)
        np.fill_diagonal(squared, np.inf)
        return offset, 1 / np.sqrt(squared)

    def objective(x: Vector) -> float:
        return float(separations(x)[1].sum() / 2)

    def gradient(x: Vector) -> Vector:
        offset, inverse = separations(x)
        return -(offset * inverse**3).sum(axis=2).ravel()

    def constraints(x: Vector) -> Vector:
        return (x.reshape(3, size) ** 2).sum(axis=0) - 1

    def jacobian(x: Vector) -> Blocks:
        return [(np.tile(charges, 3), np.arange(3 * size), 2 * x)]

    def hessian(x: Vector, y: Vector, objective_weight: float) -> Blocks:
        offset, inverse = separations(x)
        identity = np.eye(3)[:, :, None]
        # Indexed by axis, axis, charge, charge.
        blocks = identity[..., None] * inverse**3 - 3 * offset[:, None] * (offset * inverse**5)
        blocks *= objective_weight
        # Moving all charges together changes no energy, which gives each charge's own block.
        blocks[:, :, charges, charges] = 2 * identity * y - blocks.sum(axis=3)
        matrix = blocks.transpose(0, 2, 1, 3).reshape(3 * size, 3 * size)
        return [(rows, columns, matrix[rows, columns])]

    start = np.random.default_rng(0).normal(size=(size, 3)).T
    return sparse_problem(
        objective,
        (start / np.linalg.norm(start, axis=0)).ravel(),
        gradient=gradient,
        constraints=constraints,
        jacobian=jacobian,
        hessian=hessian,
        constraint_bounds=(np.zeros(size), np.zeros(size)),
        name="electrons",
    )

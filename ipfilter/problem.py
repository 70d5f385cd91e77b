"""The nonlinear program, as the user states it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ipfilter import inputs
from linsolve.sparse import Vector


class Problem:
    """Minimise `objective(x)` subject to `bounds` on x and `constraint_bounds` on `constraints(x)`.

    The solver traces or approximates any derivative that you leave out. Between solves you may
    change `x0`, `bounds`, `constraint_bounds`, and whatever the functions read.

    Args:
        objective: `objective(x)` returns a number.
        x0: The start.
        gradient: `gradient(x)` returns a vector.
        constraints: `constraints(x)` returns a vector.
        jacobian: `jacobian(x)` returns a dense array, a scipy.sparse matrix, or the values on
            `jacobian_pattern`.
        hessian: `hessian(x, y, objective_weight)` returns the Hessian of
            `objective_weight * objective + y @ constraints` in one of the same forms, as either
            triangle or the whole matrix.
        hessp: `hessp(x, y, objective_weight, v)` returns its product with v.
        bounds: A pair (lower, upper), or a `scipy.optimize.Bounds`. Each side is a number or a
            vector. None, an infinity or a size of 1e19 and more means no bound.
        constraint_bounds: The same for the constraints. Equal bounds make an equality.
        jacobian_pattern: A pair (rows, columns), or a sparse matrix. Repeated entries add up.
        hessian_pattern: The same for the Hessian.
        variable_names: Messages use them.
        constraint_names: Likewise.
        objective_scale: A positive factor on the objective inside the solver, in place of the
            solver's own. Results are always in the problem's own units.
        variable_scales: The same for each variable. An entry that is NaN is left to the solver.
        constraint_scales: The same for each constraint.
        linear_constraints: Which constraints are linear: flags, indices, or True for all.
        name: The log shows it.

    Attributes:
        n (int): The number of variables.

    Raises:
        TypeError: A function is not callable.
        ValueError: A size does not fit, bounds are crossed, or `x0` is not finite.

    Examples:
        >>> Problem(np.sum, [0, 0], constraints=lambda x: [x @ x], constraint_bounds=([0], [1]))
        <Problem: 2 variables, 1 constraints>
    """

    _traced: frozenset[str] = frozenset()  # the names of the derivatives that come from a trace
    _differenced: frozenset[str] = frozenset()  # those that a bridge gives, but by differences
    _low_rank: Callable[..., Any] | None = None  # gives a term that `hessian` leaves out
    _trace: Any = None  # the latest, which a later solve checks and may use again

    def __init__(
        self,
        objective: Callable[..., Any],
        x0: ArrayLike,
        *,
        gradient: Callable[..., Any] | None = None,
        constraints: Callable[..., Any] | None = None,
        jacobian: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
        hessp: Callable[..., Any] | None = None,
        bounds: Any = None,
        constraint_bounds: Any = None,
        jacobian_pattern: Any = None,
        hessian_pattern: Any = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        objective_scale: float | None = None,
        variable_scales: ArrayLike | None = None,
        constraint_scales: ArrayLike | None = None,
        linear_constraints: Any = None,
        name: str = "",
    ) -> None:
        self.name = name
        self.objective, self.gradient = objective, gradient
        self.constraints, self.jacobian = constraints, jacobian
        self.hessian, self.hessp = hessian, hessp
        self._check_functions()

        self._x0 = inputs.as_finite_vector(x0, "x0")
        self.n = n = self._x0.size
        if not n:
            raise ValueError("x0 is empty: a problem needs at least one variable")
        self.variable_names = inputs.as_names(variable_names, "variable_names", n)
        self.bounds = bounds

        self._m = self._stated_row_count(constraint_bounds, constraint_names)
        self.constraint_names = inputs.as_names(constraint_names, "constraint_names", self._m)
        self.constraint_bounds = constraint_bounds

        self.jacobian_pattern = inputs.as_positions(
            jacobian_pattern, "jacobian_pattern", (self._m, n)
        )
        self.hessian_pattern = inputs.as_positions(hessian_pattern, "hessian_pattern", (n, n))
        inputs.as_scales(objective_scale, "objective_scale", 1)
        self.objective_scale = objective_scale
        self.variable_scales = inputs.as_scales(variable_scales, "variable_scales", n)
        self.constraint_scales = constraint_scales
        self.linear_constraints = linear_constraints
        if self._m is not None:
            inputs.as_mask(linear_constraints, "linear_constraints", self._m)

    @property
    def x0(self) -> Vector:
        return self._x0

    @x0.setter
    def x0(self, x0: ArrayLike) -> None:
        self._x0 = inputs.as_finite_vector(x0, "x0", self.n)

    @property
    def bounds(self) -> tuple[Vector, Vector]:
        return self._bounds

    @bounds.setter
    def bounds(self, bounds: Any) -> None:
        self._bounds = inputs.as_bounds(bounds, self.n, "bounds", "variable", self.variable_names)

    @property
    def m(self) -> int:
        """The number of constraints. If no argument states it, one evaluation finds it."""
        if self._m is None:
            assert self.constraints is not None
            self._learn_row_count(np.size(self.constraints(np.clip(self.x0, *self.bounds))))
        assert self._m is not None
        return self._m

    @property
    def constraint_bounds(self) -> tuple[Vector, Vector]:
        self.m  # noqa: B018  # scalar bounds become vectors once the count is known
        return self._constraint_bounds

    @constraint_bounds.setter
    def constraint_bounds(self, bounds: Any) -> None:
        size = 1 if self._m is None else self._m
        self._constraint_bounds = inputs.as_bounds(
            bounds, size, "constraint_bounds", "constraint", self.constraint_names
        )

    def __repr__(self) -> str:
        rows = "an unknown number of" if self._m is None else self._m
        title = f"Problem {self.name}".rstrip()
        return f"<{title}: {self.n} variables, {rows} constraints>"

    def __getstate__(self) -> dict[str, Any]:
        """A copy traces its own functions."""
        return {name: value for name, value in vars(self).items() if name != "_trace"}

    def _data_changed(self) -> None:
        """Hear that what the functions read has changed, perhaps by too little to be noticed."""

    def _check_functions(self) -> None:
        for name in ("objective", "gradient", "constraints", "jacobian", "hessian", "hessp"):
            function = getattr(self, name)
            if not callable(function) and (function is not None or name == "objective"):
                raise TypeError(f"{name} must be a function, not {type(function).__name__}")
        if self.constraints is None and self.jacobian is not None:
            raise ValueError("jacobian was given without constraints")

    def _stated_row_count(self, bounds: Any, names: Sequence[str] | None) -> int | None:
        sides = [side for side in inputs.as_sides(bounds, "constraint_bounds") if side is not None]
        if self.constraints is None:
            if any(np.size(side) for side in sides):
                raise ValueError("constraint_bounds were given without constraints")
            return 0
        if bounds is None:
            raise ValueError(
                "constraints need constraint_bounds=(lower, upper); (0, 0) makes them equalities"
            )
        sizes = [int(np.size(side)) for side in sides if np.ndim(side)]
        return sizes[0] if sizes else None if names is None else len(names)

    def _learn_row_count(self, count: int) -> None:
        self._m = count
        self.constraint_bounds = [side[0] for side in self._constraint_bounds]

"""The one loop that shifts a KKT matrix until its inertia is right and its solution accurate."""

from linsolve.kkt import KKTSystem, Solution
from linsolve.sparse import Vector, dot

FIRST_SHIFT = 1e-4
LEAST_SHIFT, GREATEST_SHIFT = 1e-20, 1e40
DUAL_SHIFT = 1e-8
_FAILURES_BEFORE_STURDIER = 4


class InertiaCorrector:
    """Solves a sequence of KKT systems, each search starting from the shift the last one needed.

    Args:
        system: The system, which the caller updates between solves.

    Attributes:
        primal_shift (float): The shift of H in the latest factors.
        dual_shift (float): That of the rows.
        met_negative_curvature (bool): Whether the unshifted Hessian was found indefinite on the
            null space of the Jacobian.

    Examples:
        >>> system = KKTSystem()
        >>> system.update(-3 * np.eye(2), np.ones((1, 2)))
        >>> corrector = InertiaCorrector(system)
        >>> corrector.solve(np.ones(2), np.zeros(1)).accurate and corrector.primal_shift > 3
        True
    """

    def __init__(self, system: KKTSystem) -> None:
        self.system = system
        self.forget()

    def forget(self) -> None:
        """Start the next search as if it were the first."""
        self.primal_shift = self.dual_shift = 0.0
        self.met_negative_curvature = False
        self._last_nonzero_shift = 0.0
        self._refinement_failures = self._recently_raised = 0

    def solve(self, primal_side: Vector, dual_side: Vector, rough: bool = False) -> Solution | None:
        """Raise the shifts until the inertia is (n, m, 0) and the solution accurate.

        Args:
            primal_side: The first block of the right side.
            dual_side: The second.
            rough: As for `KKTSystem.solve`.

        Returns:
            The solution, or None if no shift will do.
        """
        system = self.system
        # While the shift has to rise now and then, the unshifted matrix is not worth a try.
        self.met_negative_curvature = self._recently_raised > 0
        primal, dual = self._raised(0.0) if self._recently_raised > 0 else 0.0, 0.0
        may_repeat = True
        while primal <= GREATEST_SHIFT:
            inertia = system.factor(primal, dual)
            if inertia == system.wanted_inertia:
                solution = system.solve(primal_side, dual_side, rough)
                if solution.accurate and _climbs(solution, primal_side, dual_side):
                    primal, self.met_negative_curvature = self._raised(primal), True
                    continue
                if solution.accurate:
                    self._remember(primal, dual)
                    return solution
                if self._moved_to_sturdier_backend():
                    continue
                if system.may_improve and may_repeat:
                    may_repeat = False
                    continue
                rows_are_dependent = solution.blames_rows
            else:
                rows_are_dependent = inertia.negative < system.m
                self.met_negative_curvature |= inertia.negative > system.m
            if rows_are_dependent and not dual:
                dual = DUAL_SHIFT
            else:
                primal = self._raised(primal)
        return None

    def _raised(self, shift: float) -> float:
        last = self._last_nonzero_shift
        if not shift:
            return max(LEAST_SHIFT, last / 3) if last else FIRST_SHIFT
        return shift * (8 if shift <= 1e5 * last else 100)

    def _remember(self, primal: float, dual: float) -> None:
        self._recently_raised = 2 if primal > self.primal_shift > 0 else self._recently_raised - 1
        self.primal_shift, self.dual_shift = primal, dual
        self._last_nonzero_shift = primal or self._last_nonzero_shift

    def _moved_to_sturdier_backend(self) -> bool:
        self._refinement_failures += 1
        if self._refinement_failures < _FAILURES_BEFORE_STURDIER:
            return False
        self._refinement_failures = 0
        return self.system.use_sturdier_backend()


def _climbs(solution: Solution, primal_side: Vector, dual_side: Vector) -> bool:
    """Whether the solution shows negative curvature so slight that the static shift hid it."""
    descent = dot(solution.primal, primal_side)
    return descent < 0 and -descent > 100 * dot(abs(solution.dual), abs(dual_side))

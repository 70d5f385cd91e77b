"""The shifts that let a backend factor in a fixed order, and that refinement takes out again."""

from math import sqrt

_WHEN_STABLE = 1e-14  # only so that an exactly singular matrix has an inertia
_SIZES = 1e-8, 1e-6
_TILTS = 1e-4, 1e3


class StaticShifts:
    """One shift for the equilibrated primal diagonal and one, negated, for the dual diagonal.

    Eliminating either block's pivot first spoils the other block by the rounding unit over that
    pivot. So the shifts' product must not fall below the rounding unit, but their ratio is free.
    """

    def __init__(self, has_rows: bool = True) -> None:
        self._size, self._tilt = _SIZES[0], 1.0 if has_rows else _TILTS[0]

    def pair(self, is_stable: bool) -> tuple[float, float]:
        if is_stable:
            return _WHEN_STABLE, _WHEN_STABLE
        return self._size * self._tilt, self._size / self._tilt

    def enlarge(self) -> bool:
        """After a breakdown. False at the limit."""
        before, self._size = self._size, min(10 * self._size, _SIZES[1])
        return self._size > before

    def rebalance(self, primal_length: float, dual_length: float) -> bool:
        """Choose the ratio that would leave this solution the least residual. True if it moved."""
        best = sqrt((dual_length + 1e-150) / (primal_length + 1e-150))
        tilt = min(max(best, _TILTS[0]), _TILTS[1])
        if not (tilt > 3 * self._tilt or tilt < self._tilt / 3):
            return False
        self._tilt = tilt
        return True

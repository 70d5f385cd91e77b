"""A parametric active-set method: one change of the working set at a time, on one factorisation.

Bounds and gradient are shifted so that the guess is optimal, and the shift is then taken back.
Whenever a value reaches a bound or a multiplier reaches zero, its complement starts to move, as in
Lemke's method. So dependent bounds and flat or negative curvature need no cases of their own.
"""

import numpy as np
from scipy.linalg.lapack import dgesv

from ipfilter.methods.qp.face import Face
from ipfilter.methods.qp.program import Candidate
from linsolve.compiled import kernel
from linsolve.sparse import Vector

MOST_PIVOTS = 80  # about the cost of a central path
_MOST_STORED = 10_000_000  # entries of all responses together
_FIRST_STORED = 15
_STRIDE = 2531  # over 4096 it is near the golden ratio, whose multiples scatter evenly
_MARGIN = 0.01  # of the way to the face's minimiser: how far inside its bounds a value starts
_NO_ROOM = 1e-200
_NEGLIGIBLE_RATE = 1e-11  # beside the largest of its kind


class Homotopy:
    """The state lists all values, all multipliers, and last the share of the shift that is left.

    It moves along combinations of the face's responses. Their entries at the coordinates that stay
    fixed form the Schur complement of the changed working set.
    """

    def __init__(self, face: Face, most_pivots: int) -> None:
        self._face, program = face, face.program
        self._sides, self._size = face.sides.copy(), face.sides.size
        self._share = 2 * self._size
        self._state, self._least, self._greatest = np.empty((3, self._share + 1))
        most_pivots = min(most_pivots, _MOST_STORED // self._state.size)
        self._responses = np.empty((min(most_pivots, _FIRST_STORED) + 1, self._state.size))
        self._most_pivots, self._fixed = most_pivots, [self._share]  # one for each response
        _start(
            program.lower,
            program.upper,
            float(program.tolerance),
            program.values(face.start.x),
            face.start.multipliers,
            face.sides,
            face.values,
            face.multipliers,
            self._state,
            self._least,
            self._greatest,
            self._responses[0],
        )
        # The rows' multipliers, or the ray that they leave along. Either may prove infeasibility.
        self.y = self._state[self._size + program.n : -1]
        self.pivots = 0

    def follow(self) -> Candidate | None:
        """The stationary point at the end, if that is near enough. Its curvature is unchecked."""
        moving, sign, size = self._share, -1.0, self._size
        while self.pivots < self._most_pivots:
            self.pivots += 1
            place = self._fixed.index(moving)
            if (direction := self._direction(place, sign)) is None:
                return None
            if (stopped := _move(self._least, self._greatest, direction, self._state)) < 0:
                self.y = direction[size + self._face.program.n : -1]
                return None
            if stopped == self._share:
                return Candidate(
                    self._state[: self._face.program.n], self._state[size:-1], self._sides
                )
            self._fixed[place] = stopped
            moving, sign = self._exchange(stopped, 1.0 if direction[stopped] > 0 else -1.0)
        return None

    def _direction(self, place: int, sign: float) -> Vector | None:
        """That in which, of the fixed coordinates, only the one at `place` moves."""
        fixed = np.array(self._fixed, np.intp)
        responses, rates = self._responses[: fixed.size], np.zeros(fixed.size)
        rates[place] = sign
        # Both arrays are the solver's to overwrite.
        _, _, weights, is_singular = dgesv(responses.take(fixed, 1).T, rates, 1, 1)
        if is_singular:
            return None
        direction = weights.dot(responses)
        direction[fixed], direction[self._fixed[place]] = 0.0, sign
        return direction

    def _exchange(self, stopped: int, heading: float) -> tuple[int, float]:
        """Hold or free the bound of `stopped`. Returns its complement and the way that it moves."""
        program, size = self._face.program, self._size
        index = stopped % size
        if stopped < size:
            self._sides[index], complement = heading, index + size
            limits = (0.0, np.inf) if heading > 0 else (-np.inf, 0.0)
        else:
            self._sides[index], complement = 0.0, index
            limits = program.lower[index], program.upper[index]
        self._least[complement], self._greatest[complement] = limits
        if complement not in self._fixed:
            self._add_response(index)
            self._fixed.append(complement)
        return complement, heading

    def _add_response(self, index: int) -> None:
        count = len(self._fixed)
        if count == len(self._responses):
            stored, self._responses = self._responses, np.empty((2 * count, self._state.size))
            self._responses[:count] = stored
        self._face.response(index, self._responses[count])
        self._responses[count, self._share] = 0.0


@kernel
def _start(
    lower: Vector,
    upper: Vector,
    tolerance: float,
    guessed_values: Vector,
    guessed_multipliers: Vector,
    sides: Vector,
    values: Vector,
    multipliers: Vector,
    state: Vector,
    least: Vector,
    greatest: Vector,
    shift: Vector,
) -> None:
    """At the guess, but strictly complementary, by uneven margins so that no two events tie.

    Only what can end a move has limits: inactive values, and multipliers of inequalities.
    """
    for index in range(sides.size):
        side, twin = sides[index], np.uint64(sides.size + index)
        value, multiplier, uneven = (
            values[index],
            multipliers[index],
            1.0 - 0.5 * (index * _STRIDE & 4095) / 4096,
        )
        least[index], greatest[index] = least[twin], greatest[twin] = -np.inf, np.inf
        if not side:
            low, high, guess = lower[index], upper[index], guessed_values[index]
            margin = uneven * min(_MARGIN * abs(value - guess), 0.5 * (high - low)) + tolerance
            value, multiplier = min(max(guess, low + margin), high - margin), 0.0
            least[index], greatest[index] = low, high
        elif lower[index] != upper[index]:
            size = max(side * guessed_multipliers[index], uneven * abs(multiplier))
            multiplier = side * (size + tolerance)
            least[twin], greatest[twin] = (0.0, np.inf) if side > 0 else (-np.inf, 0.0)
        state[index], state[twin] = value, multiplier
        shift[index], shift[twin] = value - values[index], multiplier - multipliers[index]
    state[-1], shift[-1], least[-1], greatest[-1] = 1.0, 1.0, 0.0, np.inf


@kernel
def _move(least: Vector, greatest: Vector, direction: Vector, state: Vector) -> int:
    """As far as the first coordinate to reach its limit, which is returned. -1 if there is none."""
    size, first, greatest_speed = state.size >> 1, -1, 0.0
    for start in range(0, state.size, size):  # the values, the multipliers and the share
        kind, fastest = direction[start : start + size], 0.0
        for rate in kind:
            fastest = max(fastest, abs(rate))
        for place in range(kind.size):
            index, rate = np.uint64(start + place), abs(kind[place])
            room = (
                abs((greatest[index] if kind[place] > 0 else least[index]) - state[index])
                + _NO_ROOM
            )
            if rate > greatest_speed * room and rate > _NEGLIGIBLE_RATE * fastest:
                first, greatest_speed = start + place, rate / room
    if first >= 0:
        for place in range(state.size):
            state[place] += direction[place] / greatest_speed
    return first

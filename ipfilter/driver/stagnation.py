"""Whether the iterates still gain anything."""

from math import inf

from ipfilter.driver.method import Report

_ERROR_GAIN, _VIOLATION_GAIN = 0.9, 0.99
_OBJECTIVE_CHANGE = 1e-9  # of its size
_LEAST_VIOLATION = 1e-10
_LARGE_VIOLATION_GAIN, _LARGE_OBJECTIVE_GAIN = 0.5, 0.1
_WANDERING, _SLOW = 6, 12  # times the patience


class Stagnation:
    """Counts iterations since anything changed, since a new record, and since a large gain.

    The second count catches cycles. It is allowed longer, since a filter method is not monotone.
    """

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self.idle = self._since_record = self._since_large_gain = 0
        self._violation = self._objective = self._before = self._gain = inf
        self._least_errors = {False: inf, True: inf}  # in the main phase, and while restoring
        self._front: list[tuple[float, float]] = []  # violations and objectives, none dominated
        self._to_beat = inf, inf  # for a large gain

    @property
    def has_set_in(self) -> bool:
        return self.idle >= self._patience or self._since_record >= _WANDERING * self._patience

    @property
    def is_slow(self) -> bool:
        return self._since_large_gain >= _SLOW * self._patience

    def note(self, report: Report) -> None:
        restoring = report.seeks_feasibility
        violation = max(report.estimate.point.violation, _LEAST_VIOLATION)
        objective = self._objective if restoring else report.estimate.point.objective
        margin = _OBJECTIVE_CHANGE * abs(objective)
        # Leaving a saddle of the violation takes many small gains, each larger than the last.
        gain, self._before = self._before - violation, violation
        is_gathering, self._gain = restoring and gain > self._gain > 0, gain
        self.idle += 1
        self._since_record += 1
        self._since_large_gain += 1
        if report.error < _ERROR_GAIN * self._least_errors[restoring]:
            self._least_errors[restoring] = report.error
            self.idle = self._since_record = 0
        if is_gathering:
            self.idle = 0
        if abs(objective - self._objective) > margin or not (
            _VIOLATION_GAIN < violation / self._violation < 1 / _VIOLATION_GAIN
        ):
            self.idle, self._violation, self._objective = 0, violation, objective
            self._note_record(violation, inf if restoring else objective, margin)
            self._note_large_gain(violation, objective)

    def _note_record(self, violation: float, objective: float, margin: float) -> None:
        front = self._front
        if all(violation < _VIOLATION_GAIN * v or objective < f - margin for v, f in front):
            self._front = [(v, f) for v, f in front if v < violation or f < objective]
            self._front.append((violation, objective))
            self._since_record = 0

    def _note_large_gain(self, violation: float, objective: float) -> None:
        v, f = self._to_beat
        if violation < v or objective < f:
            lower = objective - _LARGE_OBJECTIVE_GAIN * abs(objective)
            self._to_beat = min(v, _LARGE_VIOLATION_GAIN * violation), min(f, lower)
            self._since_large_gain = 0

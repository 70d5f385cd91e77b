"""What a `Solver` keeps between solves: sparsity patterns and their analyses."""

from typing import Any

from ipfilter.derivatives.functions import Functions
from ipfilter.model.selection import Selections
from ipfilter.model.units import Units
from ipfilter.problem import Problem
from linsolve import KKTSystem
from linsolve.backends.protocol import BackendFactory
from linsolve.kkt import Statistics


class Workspace:
    def __init__(self, problem: Problem, backend: str | BackendFactory) -> None:
        self.functions = Functions(problem)
        self.backend = backend
        self.statistics = Statistics()
        self.kept: dict[str, Any] = {}  # whatever else a method wants to find at its next solve
        self.units: Units | None = None  # of the last solve
        self.selections: Selections | None = None  # of the last solve
        self._checked: dict[str, tuple[bytes, bytes]] = {}
        self._systems: dict[str, KKTSystem] = {}

    def system(self, purpose: str = "step") -> KKTSystem:
        """The KKT system for one purpose, which keeps its analysis while its patterns last."""
        if purpose not in self._systems:
            self._systems[purpose] = KKTSystem(self.backend, self.statistics)
        return self._systems[purpose]

    def check_again(self, name: str) -> None:
        """Check the problem's bounds of this name if they have changed, perhaps in place."""
        problem = self.functions.problem
        lower, upper = bounds = getattr(problem, name)
        if self._checked.get(name) != (contents := (lower.tobytes(), upper.tobytes())):
            setattr(problem, name, bounds)
            self._checked[name] = contents

    def restart_counts(self) -> None:
        self.functions.restart_counts()
        vars(self.statistics).update(vars(Statistics()))

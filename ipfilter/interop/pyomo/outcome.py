"""A result in terms of the model's components."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ipfilter.interop.ampl.estimates import Suffixes
from ipfilter.interop.ampl.solver import ampl_multipliers
from ipfilter.interop.ipopt.endings import Ending
from ipfilter.interop.pyomo.components import pyomo, suffixes_of
from ipfilter.interop.pyomo.writing import WrittenModel
from ipfilter.result import Result
from linsolve.extras import require

staleness = require("pyomo.core.staleflag", "pyomo").StaleFlagManager
_replace = require("pyomo.core.expr", "pyomo").replace_expressions

Values = Iterable[tuple[Any, float]]


class Outcome:
    """`written` is None if the model could not be written. Then there is no point either."""

    def __init__(
        self,
        model: Any,
        written: WrittenModel | None,
        result: Result,
        ending: Ending,
        estimates: Suffixes,
    ) -> None:
        self.model, self.written, self.result, self.ending = model, written, result, ending
        self.has_point = bool(result.history["objective"].size)
        self.maximize = written is not None and written.nl.maximize
        self.objective = -result.fun if self.maximize else result.fun
        self.objectives = written.objectives if written else []
        self.variables = written.variables if written else []
        self.constraints = written.constraints if written else []
        on_variables = ampl_multipliers(result, self.maximize)
        self._on_rows = {"dual": on_variables.pop("dual")} | estimates.get("constraints", {})
        self._on_variables = on_variables | estimates.get("variables", {})
        self.suffix_names = [*(self._on_rows | self._on_variables)]

    def values(self) -> list[tuple[Any, float]]:
        """Of the variables, with those that the writer has left out."""
        values = list(zip(self.variables, self.result.x.tolist(), strict=False))
        if self.written is None:
            return values
        if self.written.eliminated:
            known = {id(variable): value for variable, value in values}
            for variable, expression in self.written.eliminated:
                known[id(variable)] = pyomo.value(_replace(expression, known))
                values.append((variable, known[id(variable)]))
        for variable in self.written.switched_off():
            values.append((variable, float(np.clip(0.0, *_finite(variable.bounds)))))
        return values

    def suffix(self, name: str) -> Values:
        """One of `suffix_names`."""
        for components, named in (
            (self.variables, self._on_variables),
            (self.constraints, self._on_rows),
        ):
            if name in named:
                yield from zip(components, named[name].tolist(), strict=False)

    def import_suffixes(self) -> Iterator[Any]:
        """Those of the model that we can fill."""
        for suffix in suffixes_of(self.model, descend=False):
            if suffix.local_name in self.suffix_names and suffix.import_enabled():
                yield suffix

    def load_suffixes(self) -> None:
        for suffix in self.import_suffixes():
            suffix.clear()
            suffix.update(self.suffix(suffix.local_name))

    def restore_constants(self) -> None:
        """Give `result.constraints` back the constants that the writer has moved to the bounds."""
        if self.written is not None and self.constraints:
            lower, upper = self.written.nl.constraint_bounds
            has_lower = np.isfinite(lower)
            pairs = zip(self.constraints, has_lower.tolist(), strict=True)
            stated = np.array([row.lb if is_lower else row.ub for row, is_lower in pairs], float)
            self.result.constraints = self.result.constraints + (
                stated - np.where(has_lower, lower, upper)
            )


def load_values(values: Values) -> None:
    staleness.mark_all_as_stale()
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    staleness.mark_all_as_stale(delayed=True)


def _finite(bounds: tuple[float | None, float | None]) -> tuple[float, float]:
    return -np.inf if bounds[0] is None else bounds[0], np.inf if bounds[1] is None else bounds[1]

"""A Pyomo model as an `NlModel`, through Pyomo's own NL writer and in memory."""

import dataclasses
import io
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from ipfilter.expressions.operations import VARIABLE
from ipfilter.interop.ampl.model import NlModel, parse
from ipfilter.interop.pyomo.components import (
    Names,
    active_parts,
    nodes_of,
    pyomo,
    suffixes_of,
    variables_of,
)
from linsolve.extras import require
from linsolve.sparse import Indices

_writer = require("pyomo.repn.plugins.nl_writer", "pyomo")
_errors = require("pyomo.common.errors", "pyomo")
_PythonFunction = require("pyomo.core.base.external", "pyomo").PythonCallbackFunction

_SET_SUFFIXES = ("sosno", "ref")  # of special ordered sets, which are written to be refused
_FRACTION = re.compile(r"^h.*|(\d+)/(\d+)", re.MULTILINE)  # or else a string, to pass over
_PYTHON_CALLBACK = "pyomo_socket_server"  # what the writer calls every function written in Python


def _allow_constant_conditions() -> None:
    """Pyomo's writer fails if the first comparison it meets is of parameters alone.

    It picks its way with a class of node at the first meeting, so we make the usual pick for it.
    """
    expressions = require("pyomo.core.expr", "pyomo")
    visitor_module = sys.modules[_writer.AMPLRepnVisitor.__module__]
    if (handlers := getattr(visitor_module, "_before_child_handlers", None)) is not None:
        for kind in ("Equality", "Inequality", "Ranged"):
            handlers[getattr(expressions, f"{kind}Expression")] = lambda *_: (True, None)


_allow_constant_conditions()


class Unsolvable(Exception):
    """The writer has found that no point is feasible, or else that a constant is undefined."""

    def __init__(self, message: str, is_infeasible: bool) -> None:
        self.message, self.is_infeasible = message, is_infeasible


class WrittenModel:
    """`variables` and `constraints` are in the order of `nl`, which is that of their declaration.

    The writer's own order changes with the values of parameters, which would cost an analysis.
    """

    def __init__(
        self, model: Any, writer_config: Any, *, checks_fixed: bool, suffixes: tuple[str, ...]
    ) -> None:
        """With `checks_fixed`, a variable that is fixed outside its bounds is infeasible.

        `suffixes` are the names of those to write.
        """
        self.objectives, rows = active_parts(model)
        self._parts = self.objectives + rows
        with _only_suffixes(model, _SET_SUFFIXES + suffixes):
            text, info = self._write(model, writer_config, checks_fixed)
        if "/" in text:  # a `Fraction` is written as it prints
            text = _FRACTION.sub(_as_decimal, text)
        nl = parse(text.encode(), "the output of Pyomo's NL writer")
        if _PYTHON_CALLBACK in nl.function_names:
            self._refuse_python_functions()
        self.libraries = list(info.external_function_libraries)
        self.eliminated = info.eliminated_vars

        declared = list(model.component_data_objects(pyomo.Var))
        columns, unwritten = _declared_order(info.variables, declared)
        row_order, _ = _declared_order(info.constraints, rows)
        self.variables = [info.variables[index] for index in columns.tolist()]
        self.constraints = [info.constraints[index] for index in row_order.tolist()]
        self._unset = [variable for variable in unwritten if variable.value is None]
        self.nl = _reordered(nl, columns, row_order)
        if self.variables:
            self.nl.variable_names = Names(self.variables)  # type: ignore[assignment]
        self.nl.constraint_names = Names(self.constraints)  # type: ignore[assignment]

    def switched_off(self) -> list[Any]:
        """Variables without a value that the model mentions only in terms that are zero."""
        unset = set(map(id, self._unset)) - {id(variable) for variable, _ in self.eliminated}
        return [each for each in variables_of(self._parts) if id(each) in unset] if unset else []

    def _write(self, model: Any, config: Any, checks_fixed: bool) -> tuple[str, Any]:
        # Scales go to the solver and not into the functions, so success is judged without them.
        changes = {"scale_model": False, "symbolic_solver_labels": False}
        stream = io.StringIO()
        try:
            info = _writer.NLWriter().write(model, stream, config=config, **changes)
            if "InvalidNumber(" in (text := stream.getvalue()):  # the writer does not always raise
                raise _errors.InvalidValueError
        except _errors.InfeasibleConstraintException as error:
            if checks_fixed:
                raise Unsolvable(f"The {error}", is_infeasible=True) from None
        except _errors.InvalidValueError:
            for variable in variables_of(self._parts):
                if variable.fixed and variable.value is None:
                    raise ValueError(f"{variable.name} is fixed, but has no value") from None
            message = "A term of fixed variables and parameters is undefined."
            raise Unsolvable(message, is_infeasible=False) from None
        else:
            return text, info
        with _without_bounds([each for each in variables_of(self._parts) if each.fixed]):
            return self._write(model, config, checks_fixed=True)

    def _refuse_python_functions(self) -> None:
        for part in self._parts:
            for node in nodes_of([part]):
                if isinstance(getattr(node, "_fcn", None), _PythonFunction):
                    raise ValueError(
                        f"{part.name}: ipfilter cannot differentiate {node.getname()}, which is "
                        "written in Python. An ExternalFunction from a compiled library works."
                    )


@contextmanager
def _only_suffixes(model: Any, names: tuple[str, ...]) -> Iterator[None]:
    """Spare the writer the other suffixes, and the user its warnings of factors on fixed things."""

    def is_news(record: logging.LogRecord) -> bool:
        return "export suffix 'scaling_factor'" not in str(record.msg)

    with ExitStack() as stack:
        for suffix in suffixes_of(model, descend=True):
            if suffix.local_name not in names and suffix.export_enabled():
                suffix.deactivate()
                stack.callback(suffix.activate)
        _writer.logger.addFilter(is_news)
        stack.callback(_writer.logger.removeFilter, is_news)
        yield


@contextmanager
def _without_bounds(variables: list[Any]) -> Iterator[None]:
    with ExitStack() as stack:
        for variable in variables:
            # The stated bounds themselves, which may be parameters, and which a domain tightens.
            for name in ("_lb", "_ub", "_domain"):
                if hasattr(variable, name):
                    stack.callback(setattr, variable, name, getattr(variable, name))
                    setattr(variable, name, pyomo.Reals if name == "_domain" else None)
        yield


def _as_decimal(found: re.Match[str]) -> str:
    return repr(int(found[1]) / int(found[2])) if found[1] else found[0]


def _declared_order(written: list[Any], declared: list[Any]) -> tuple[Indices, list[Any]]:
    """Indices into `written`, those from outside the model last; and what was not written."""
    places = dict(zip(map(id, written), range(len(written)), strict=True))
    unwritten = [each for each in declared if id(each) not in places]
    order = [place for each in declared if (place := places.pop(id(each), None)) is not None]
    return np.array([*order, *places.values()], np.intp), unwritten


def _reordered(nl: NlModel, columns: Indices, rows: Indices) -> NlModel:
    """A problem needs a variable, so a model without one gets one that is fixed at zero."""
    new_column, n = columns.argsort(), max(columns.size, 1)
    formulas = nl.formulas
    leaves = np.append(new_column, n + np.arange(nl.outputs[-1]))
    is_leaf = formulas.operations == VARIABLE
    formulas.arguments[is_leaf] = leaves[formulas.arguments[is_leaf]]

    def by_column(values: Any) -> Any:
        return values[columns] if columns.size else np.zeros(1)

    suffixes = nl.suffixes | {
        "variables": {name: by_column(each) for name, each in nl.suffixes["variables"].items()},
        "constraints": {name: each[rows] for name, each in nl.suffixes["constraints"].items()},
    }
    return dataclasses.replace(
        nl,
        header=nl.header._replace(n=n, integers=np.sort(new_column[nl.header.integers])),
        outputs=nl.outputs[np.append(rows, -1)],
        x0=by_column(nl.x0),
        bounds=(by_column(nl.bounds[0]), by_column(nl.bounds[1])),
        constraint_bounds=(nl.constraint_bounds[0][rows], nl.constraint_bounds[1][rows]),
        complementarities=rows.argsort()[nl.complementarities],
        suffixes=suffixes,
    )

"""Pyomo expressions as CasADi's."""

import operator
from functools import reduce
from typing import Any

from linsolve.extras import require

pyomo = require("pyomo.environ", "pyomo")
casadi = require("casadi", "pyomo")
nodes = require("pyomo.core.expr", "pyomo")

_OPERATIONS = {
    nodes.SumExpression: lambda *terms: reduce(operator.add, terms) if terms else 0.0,
    nodes.ProductExpression: operator.mul,
    nodes.DivisionExpression: operator.truediv,
    nodes.PowExpression: operator.pow,
    nodes.NegationExpression: operator.neg,
    nodes.Expr_ifExpression: casadi.if_else,
    nodes.EqualityExpression: operator.eq,
}
_FUNCTIONS = {"abs": casadi.fabs} | {
    name: getattr(casadi, name)
    for name in (
        *("exp", "log", "log10", "sqrt", "ceil", "floor", "sin", "cos", "tan"),
        *("asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}


class Translator:
    """Gives each free variable a symbol, and likewise each value that may change between solves.

    Those are mutable parameters, fixed variables, and expressions of parameters alone.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self._known: dict[int, Any] = {}
        self._named: list[tuple[Any, Any]] = []
        self._fixed: list[Any] = []
        self._walker = nodes.StreamBasedExpressionVisitor(
            initializeWalker=self._visit,
            beforeChild=lambda parent, child, index: self._visit(child),
            exitNode=self._combine,
        )

    def translate(self, expression: Any) -> Any:
        return self._walker.walk_expression(expression)

    def symbols(self, components: list[Any]) -> Any:
        return casadi.vertcat(casadi.SX(0, 1), *(self._known[id(each)] for each in components))

    @property
    def is_current(self) -> bool:
        """Whether no variable has been fixed or freed, and no named expression replaced."""
        return (
            all(variable.fixed for variable in self._fixed)
            and not any(variable.fixed for variable in self.variables)
            and all(named.expr is expression for named, expression in self._named)
        )

    def _visit(self, node: Any) -> tuple[bool, Any]:
        """(False, translation), or (True, None) to descend."""
        if type(node) in pyomo.native_types:
            return False, float(node)
        if id(node) in self._known:
            return False, self._known[id(node)]
        if node.is_expression_type() and node.is_potentially_variable():
            return True, None
        if node.is_constant():
            return False, float(pyomo.value(node))
        if node.is_variable_type() and not node.fixed:
            self.variables.append(node)
        else:
            self.parameters.append(node)
            if node.is_variable_type():
                self._fixed.append(node)
        symbol = self._known[id(node)] = casadi.SX.sym("s")
        return False, symbol

    def _combine(self, node: Any, values: list[Any]) -> Any:
        if node.is_named_expression_type():
            self._named.append((node, node.expr))
            self._known[id(node)] = values[0]
            return values[0]
        for kind in type(node).__mro__:
            if kind in _OPERATIONS:
                return _OPERATIONS[kind](*values)
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
            return _FUNCTIONS[node.getname()](*values)
        if isinstance(node, nodes.InequalityExpression):
            return _below(values[0], values[1], node.strict)
        if isinstance(node, nodes.RangedExpression):
            return casadi.logic_and(*map(_below, values, values[1:], node.strict))
        raise ValueError(f"ipfilter cannot differentiate {node.getname()} ({type(node).__name__})")


def _below(left: Any, right: Any, is_strict: bool) -> Any:
    return left < right if is_strict else left <= right

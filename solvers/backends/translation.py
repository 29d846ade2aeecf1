"""Rebuild a Pyomo expression out of another library's objects, by operator overloading."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Expression


@dataclass(frozen=True)
class Algebra:
    """What a library offers. Its objects must support + - * / and ** with floats and each other."""

    variable: Callable[[Any], Any]
    """The library's object, or a float, for a Pyomo variable."""
    functions: Mapping[str, Callable[[Any], Any]]
    """By Pyomo's names: exp, log, sqrt, abs, ..."""
    total: Callable[[list[Any]], Any] = sum
    operand: Callable[[Expression], Any] | None = None
    """Translates operands in place of `translate`, for a library that shares or names them."""

    def translate(self, node: Expression) -> Any:
        """A float where every variable became one. Raises `NotApplicableError` on a lack."""
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return float(pyo.value(node))
        if node.is_variable_type():
            return self.variable(node)
        if node.is_named_expression_type():
            return self.translate(node.expr)
        operands = [(self.operand or self.translate)(operand) for operand in node.args]
        if all(isinstance(operand, float) for operand in operands):
            return float(node._apply_operation(operands))
        if isinstance(node, nodes.SumExpression):
            return self.total(operands)
        if isinstance(node, nodes.ProductExpression):
            return operands[0] * operands[1]
        if isinstance(node, nodes.DivisionExpression):
            return operands[0] / operands[1]
        if isinstance(node, nodes.NegationExpression):
            return -operands[0]
        if isinstance(node, nodes.PowExpression):
            return self._power(*operands)
        name = node.getname()
        if isinstance(node, nodes.UnaryFunctionExpression) and name in self.functions:
            return self.functions[name](operands[0])
        raise NotApplicableError(f"uses {name}, which it does not have")

    def translate_part(self, component: Any, node: Expression) -> Any:
        """As `translate`, with a refusal that names the constraint or objective."""
        try:
            return self.translate(node)
        except NotApplicableError as lack:
            raise type(lack)(f"model.{component.name} {lack}") from None

    def _power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float):
            return base**exponent
        logarithm = pyo.log(base) if isinstance(base, float) else self.functions["log"](base)
        return self.functions["exp"](exponent * logarithm)

"""SCIP expressions that know their range, so that a sum can shed its negligible terms.

The tail of a series gives SCIP's LP coefficients of 1e-20, on which it fails.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pyscipopt
from pyomo.contrib.fbbt import interval

# As a share of the sum; no more than SCIP's own tolerance on a row.
_NEGLIGIBLE = 1e-8
_FEASIBILITY = 1e-12


class Term:
    def __init__(self, expression: Any, low: float, high: float) -> None:
        self.expression = expression
        self.low = -math.inf if math.isnan(low) else low
        self.high = math.inf if math.isnan(high) else high

    @property
    def is_linear(self) -> bool:
        body = self.expression
        return isinstance(body, float) or (isinstance(body, pyscipopt.Expr) and body.degree() <= 1)

    def __mul__(self, other: "Term | float") -> "Term":
        other = as_term(other)
        return _made(self.expression * other.expression, interval.mul, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: "Term | float") -> "Term":
        other = as_term(other)
        ends = self.low, self.high, other.low, other.high, _FEASIBILITY
        return Term(self.expression / other.expression, *_range(interval.div, *ends))

    def __rtruediv__(self, other: float) -> "Term":
        return as_term(other) / self

    def __neg__(self) -> "Term":
        return self * -1.0

    def __pow__(self, exponent: float) -> "Term":
        ends = self.low, self.high, exponent, exponent, _FEASIBILITY
        return Term(self.expression**exponent, *_range(interval.power, *ends))


def as_term(value: Term | float) -> Term:
    return value if isinstance(value, Term) else Term(value, value, value)


def total(operands: Sequence[Term | float]) -> Term | float:
    terms = [as_term(operand) for operand in operands]
    low, high = sum(term.low for term in terms), sum(term.high for term in terms)
    negligible = _NEGLIGIBLE * max(low, -high, 0)
    parts = []
    for term in reversed(terms):
        shed = not term.is_linear and term.high - term.low <= negligible
        negligible -= term.high - term.low if shed else 0
        parts.append((term.low + term.high) / 2 if shed else term.expression)
    if all(isinstance(part, float) for part in parts):
        return float(sum(parts))
    return Term(pyscipopt.quicksum(parts), low, high)


def _made(expression: Any, operation: Callable[..., Any], *operands: Term) -> Term:
    ends = [end for operand in operands for end in (operand.low, operand.high)]
    return Term(expression, *_range(operation, *ends))


def _range(operation: Callable[..., Any], *ends: float) -> tuple[float, float]:
    try:
        low, high = operation(*ends)
    except Exception:  # Pyomo raises several kinds where a range leaves a function's domain.
        return -math.inf, math.inf
    return low, high


def _function(apply: Callable[[Any], Any], bound: Callable[..., Any]) -> Callable[[Term], Term]:
    return lambda term: _made(apply(term.expression), bound, term)


FUNCTIONS: dict[str, Callable[[Term], Term]] = {
    "abs": _function(abs, interval.interval_abs),
    "cos": _function(pyscipopt.cos, interval.cos),
    "exp": _function(pyscipopt.exp, interval.exp),
    "log": _function(pyscipopt.log, interval.log),
    "log10": lambda term: _function(pyscipopt.log, interval.log)(term) * (1 / math.log(10)),
    "sin": _function(pyscipopt.sin, interval.sin),
    "sqrt": lambda term: term**0.5,
}

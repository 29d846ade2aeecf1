"""The row to which each added variable belongs.

Any answer is valid, as a constraint on several rows' variables then links them. A good one is fast.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import expr as nodes

from perishlot.formulations.common.formulation import Expression

SHARED = -1


def owners_of(
    added: set[int], rows: dict[int, int], bodies: Iterable[Expression]
) -> dict[int, int]:
    """By `id`. A variable follows the one row that it meets in a constraint or within a term."""
    groups = []
    for body in bodies:
        terms = [set(map(id, variables_in(term))) for term in _addends(body)]
        groups += [group for group in (*terms, set().union(*terms)) if len(group) > 1]
    owners = dict(rows)
    while groups := [group for group in groups if any(_is_open(v, added, owners) for v in group)]:
        claims: dict[int, set[int]] = defaultdict(set)
        for group in groups:
            met = {owners.get(variable, SHARED) for variable in group} - {SHARED}
            for variable in group if len(met) == 1 else ():
                if _is_open(variable, added, owners):
                    claims[variable] |= met
        if not claims:
            break
        owners |= {key: met.pop() if len(met) == 1 else SHARED for key, met in claims.items()}
    return owners


def variables_in(expression: Expression) -> Iterator[Any]:
    """With repeats, and several times as fast as Pyomo's `identify_variables` on a short one."""
    waiting = [expression]
    while waiting:
        if isinstance(node := waiting.pop(), float | int):
            continue
        if node.is_expression_type():
            waiting += node.args
        elif node.is_variable_type():
            yield node


def _is_open(variable: int, added: set[int], owners: dict[int, int]) -> bool:
    return variable in added and variable not in owners


def _addends(expression: Expression) -> Iterator[Expression]:
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        if isinstance(node, float | int) or not node.is_expression_type():
            continue
        parts = [part for part in node.args if nodes.numvalue.is_potentially_variable(part)]
        scales = isinstance(node, nodes.ProductExpression | nodes.NegationExpression)
        if isinstance(node, nodes.SumExpression) or node.is_named_expression_type():
            yield from (part for part in parts if part.is_variable_type())
            waiting += parts
        elif scales and len(parts) == 1 and parts[0].is_expression_type():
            waiting += parts
        else:
            yield node

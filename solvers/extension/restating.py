"""Say with plain variables and constraints what methods would misread in another form."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import RangedExpression, identify_variables

from perishlot.base.errors import InputError
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.modelling.definitions import is_defining

AUXILIARY = "_auxiliary"
"""The name of the variables that a restatement adds. Results leave them out."""


class Restatement:
    """Constraints are named after what they stand for, as results and explanations show them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._relations: dict[str, list[tuple[Any, Expression]]] = defaultdict(list)

    def variable(self, domain: Any, low: float | None = None, high: float | None = None) -> Any:
        if self.model.component(AUXILIARY) is None:
            self.model.add_component(AUXILIARY, pyo.VarList())
        variable = self.model.component(AUXILIARY).add()
        variable.domain, variable.bounds = domain, (low, high)
        return variable

    def require(self, origin: Any, role: str, *relations: Expression) -> None:
        name = origin.parent_component().getname(fully_qualified=False)
        index = [
            part for part in (origin.parent_block().index(), origin.index()) if part is not None
        ]
        for place, relation in enumerate(relations, start=1):
            key = (*index, place) if len(relations) > 1 else tuple(index)
            self._relations[f"{name}_{role}"].append((key, relation))

    def attach(self) -> bool:
        """Put the constraints on the model. False if there are none."""
        for name, rows in self._relations.items():
            while hasattr(self.model, name):
                name += "_"
            if len(rows) == 1 and not rows[0][0]:
                self.model.add_component(name, pyo.Constraint(expr=rows[0][1]))
                continue
            self.model.add_component(name, constraint := pyo.Constraint(pyo.Any))
            for place, (key, relation) in enumerate(rows):
                # Components of one name may stand in several blocks.
                index = key[0] if len(key) == 1 else key
                is_new = key and index not in constraint
                constraint[index if is_new else (*key, f"#{place}")] = relation
        return bool(self._relations)


def split_range(restatement: Restatement, constraint: Any) -> None:
    """Pyomo hands no solver a ranged constraint that has a variable at an end."""
    relation = constraint.expr
    if isinstance(relation, RangedExpression):
        low, body, high = relation.args
        if any(getattr(end, "is_potentially_variable", bool)() for end in (low, high)):
            halves = [pyo.inequality(low, body), pyo.inequality(body, high)]
            halves = [half for half in halves if half is not True]
            constraint.set_value(halves.pop())
            restatement.require(constraint, "lower", *halves)


def replace_ordered_set(restatement: Restatement, ordered: Any) -> None:
    """One binary for each run of neighbours that may be other than 0 in an SOS constraint."""
    members = [member for member, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
    level = ordered.level
    ordered.deactivate()
    if len(members) <= level:
        return
    runs = [restatement.variable(pyo.Binary) for _ in range(len(members) - level + 1)]
    relations = [sum(runs) == 1]
    for place, member in enumerate(members):
        if member.parent_component().local_name == "SOS2_y":
            member.setub(1)  # The weights of a `Piecewise` sum to 1.
        low, high = (member.value,) * 2 if member.fixed else member.bounds
        if low is None or high is None:
            raise InputError(f"model.{ordered.name} needs both bounds on {member.name}")
        allowed = sum(runs[max(place - level + 1, 0) : place + 1])
        relations += [member <= high * allowed] if high > 0 else []
        relations += [member >= low * allowed] if low < 0 else []
    restatement.require(ordered, "binaries", *relations)


def sort_definitions(
    restatement: Restatement, added: list[Any], settled: set[int]
) -> list[tuple[Any, Expression]]:
    """The added definitions that follow from a policy alone; the others become constraints.

    `added` are the components of `model.definitions` that are not the model's own, and `settled`
    holds the `id` of each variable that a policy settles.
    """
    kept, settled = [], set(settled)
    for component in added:
        equations = list(component.values())
        if is_defining(component) and all(_follows(each, settled) for each in equations):
            kept += [each.expr.args for each in equations]
            settled.update(id(each.expr.args[0]) for each in equations)
            continue
        for each in equations:
            if each.active:
                restatement.require(each, "definition", each.expr)
        restatement.model.definitions.del_component(component)
    return kept


def _follows(equation: Any, settled: set[int]) -> bool:
    if not (equation.active and equation.equality):
        return False
    variable, formula = equation.expr.args
    is_defined = getattr(variable, "is_variable_type", bool)() and id(variable) not in settled
    return is_defined and all(id(each) in settled for each in identify_variables(formula))

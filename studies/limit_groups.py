"""The limits of an instance and of its extension, in sets that can be relaxed together."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple

from perishlot.base.errors import InputError, suggestion
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.limits import Limit
from perishlot.studies.parameters import EVERY_ROW

ALL = "all"
# A family with more members than this is relaxed whole, unless a member is asked for by name.
_LARGEST_SPLIT_FAMILY = 12


class LimitGroup(NamedTuple):
    """Limits that are taken away together."""

    name: str
    origin: Literal["instance", "extension", "all"]
    stated: tuple[Limit, ...] = ()
    added: frozenset[str] = frozenset()
    """An extension's constraints, and the variables that it fixed or bounded, by name."""

    @property
    def bound(self) -> float | None:
        bounds = {limit.bound for limit in self.stated}
        return bounds.pop() if len(bounds) == 1 and self.origin == "instance" else None


def limit_groups(
    instance: Instance, extended: Model | None, names: Sequence[str] | None
) -> list[LimitGroup]:
    """Those with the given names; or else each limit, and then all of them if there are several."""
    families: dict[str, list[LimitGroup]] = defaultdict(list)
    for limit in instance.stated_limits():
        column = f"{limit.table}.{EVERY_ROW}.{limit.name}"
        family = limit.key if limit.member is None else column
        families[family].append(LimitGroup(limit.key, "instance", stated=(limit,)))
    for family, name in _added_to(extended):
        families[family].append(LimitGroup(name, "extension", added=frozenset([name])))
    singles = [group for members in families.values() for group in members]
    wholes = {name: _together(name, members) for name, members in families.items()}
    everything = _together(ALL, singles)._replace(origin="all") if singles else None

    if names is None:
        usual = [
            group
            for name, members in families.items()
            for group in (members if len(members) <= _LARGEST_SPLIT_FAMILY else [wholes[name]])
        ]
        return [*usual, everything] if everything and len(usual) > 1 else usual
    known = {**wholes, **{group.name: group for group in singles}}
    if everything:
        known.setdefault(ALL, everything)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"there is no limit {name!r:.80}; {suggestion(str(name), known)}")
    return [known[name] for name in names]


def without_stated(instance: Instance, group: LimitGroup) -> Instance:
    if not group.stated:
        return instance
    data = instance.to_dict()
    for limit in group.stated:
        table = data[limit.table]
        del (table if limit.member is None else table[limit.member])[limit.name]
    return instance.from_dict(data)


def relaxed(extended: Model, group: LimitGroup) -> Model:
    """A clone with the group's constraints off and its variables set free."""
    import pyomo.environ as pyo

    from perishlot.solvers.extension.building import blueprint_of, state_values

    state_values(model := extended.clone())
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        if constraint.name in group.added:
            constraint.deactivate()
    for variable, low, high, domain in blueprint_of(model).variables:
        if variable.name in group.added:
            variable.fixed, variable.domain, variable.bounds = False, domain, (low, high)
    return model


def _together(name: str, members: Sequence[LimitGroup]) -> LimitGroup:
    stated = tuple(limit for member in members for limit in member.stated)
    return LimitGroup(
        name, members[0].origin, stated, frozenset().union(*(m.added for m in members))
    )


def _added_to(extended: Model | None) -> list[tuple[str, str]]:
    """The component and the full name of each restriction that an extension adds."""
    if extended is None:
        return []
    from perishlot.solvers.extension.building import blueprint_of, state_values

    model = extended
    if blueprint_of(model).instance.extension_values:
        state_values(model := extended.clone())
    edits = blueprint_of(model).edits_in(model)
    definitions = model.component("definitions")  # They restrict nothing.
    constraints = [each for each in edits.constraints if each.parent_block() is not definitions]
    added = [*constraints, *(variable for variable, *_ in edits.narrowed)]
    return [(each.parent_component().name, each.name) for each in added]

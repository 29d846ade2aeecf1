"""What every family shares: its names on the model, its parameters, and the model's quantities."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count
from typing import Any

import pyomo.environ as pyo

from perishlot.base.errors import InputError, first_few
from perishlot.constraints._arguments import (
    Argument,
    Groups,
    checked_groups,
    checked_names,
    require_among,
)
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Instance

_CYCLE = ("cycle_time", "deliveries")


class Family:
    """A function of the model, with checked arguments. Unlike a closure, it pickles."""

    def __init__(
        self,
        function: Callable[..., object],
        write: Callable[["Writer"], None],
        arguments: Mapping[str, Argument],
        *,
        name: str | None,
        default_name: str,
        parts: Sequence[str] = (),
        rows: Iterable[str] | None = None,
        groups: Groups | None = None,
    ) -> None:
        """`function` is the public one, and `parts` are what `write` adds beside parameters."""
        self.title = title = function.__name__
        if name is not None and not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{title}: name: should be a word such as 'trucks', not {name!r:.60}")
        self.rows = None if rows is None else checked_names(f"{title}: rows", rows)
        self.groups = None if groups is None else checked_groups(f"{title}: groups", groups)
        self.arguments = {
            key: argument.checked(f"{title}: {key}")
            for key, argument in arguments.items()
            if not (argument.optional and argument.given is None)
        }
        self._write, self._parts = write, parts
        self._name, self._default_name = name, default_name

    def __call__(self, model: Model) -> None:
        if not isinstance(getattr(model, "instance", None), Instance):
            raise InputError(f"{self.title}: needs a model from perishlot.build")
        self._write(Writer(self, model, self._free_name(model)))

    def __repr__(self) -> str:
        given = {key: argument.given for key, argument in self.arguments.items()}
        given |= {"rows": self.rows, "groups": self.groups, "name": self._name}
        listed = (f"{key}={value!r}" for key, value in given.items() if value is not None)
        return f"{self.title}({', '.join(listed)})"

    def _free_name(self, model: Model) -> str:
        def taken(name: str) -> list[str]:
            wanted = [name, *(f"{name}_{part}" for part in (*self.arguments, *self._parts))]
            return [each for each in wanted if hasattr(model, each)]

        if self._name is None:
            numbered = (self._default_name + f"_{use}" * (use > 1) for use in count(1))
            return next(name for name in numbered if not taken(name))
        if clashes := taken(self._name):
            raise InputError(f"{self.title}: name: model.{clashes[0]} exists; choose another name")
        return self._name


class Writer:
    """One family at work on one model. A model without buyers or products has the one row None."""

    def __init__(self, family: Family, model: Model, name: str) -> None:
        self.family, self.model, self.name = family, model, name
        self.instance: Instance = model.instance
        self._names = self.instance.member_names
        self.rows: list[Any] = list(family.rows or self._names or [None])
        self.groups = family.groups
        self.require_rows("rows", family.rows or ())

    def given(self, key: str) -> bool:
        return key in self.family.arguments

    def parameter(self, key: str, groups: Sequence[str] | None = None) -> Callable[[Any], Any]:
        """Add an argument as a mutable parameter. Returns its entry for a row, or for a group."""
        label = f"{self.family.title}: {key}"
        value = self.family.arguments[key].read(label, self.instance.time_unit)
        if not isinstance(value, dict):
            shared = self.add(key, pyo.Param(initialize=value, mutable=True))
            return lambda _: shared
        if groups is None:
            self.require_rows(key, value)
        else:
            require_among(label, value, groups, "groups")
        wanted = self.rows if groups is None else groups
        if missing := [name for name in wanted if name not in value]:
            raise InputError(f"{label}: has no value for {first_few(missing, 5)}")
        values = {name: value[name] for name in wanted}
        own = self.add(key, pyo.Param(wanted, initialize=values, mutable=True))
        return lambda name: own[name]

    def add(self, part: str, component: Any) -> Any:
        """Attach a component as `model.NAME_part`, or as `model.NAME` if `part` is empty."""
        self.model.add_component(f"{self.name}_{part}" if part else self.name, component)
        return component

    def add_variables(self, part: str, **options: Any) -> Any:
        """One variable for each row."""
        return self.add(part, pyo.Var(*_index(self.rows), **options))

    def constrain(self, relation: Callable[[Any], Any], over: Sequence[Any] | None = None) -> None:
        """Add `model.NAME`: one constraint for each row, or for each entry of `over`."""
        entries = self.rows if over is None else over
        constraint = self.add("", pyo.Constraint(*_index(entries)))
        for entry in entries:
            constraint[entry] = relation(entry)

    def charge(self, part: str, cost: Expression) -> None:
        """Name a cost per time unit, and add it to the objective or take it from a profit."""
        named = self.add(part, pyo.Expression(expr=cost))
        objective = next(self.model.component_data_objects(pyo.Objective, active=True))
        objective.expr = objective.expr + int(objective.sense) * named

    def of_rows(self, *choices: str) -> Any:
        """The first of these quantities that the model has for each row."""
        for component in self._components(choices):
            if list(component) == (self._names or [None]):
                return component
        rows = self.instance.member_field
        raise self.lack(choices[-1] + (f" for each of the {rows}" if rows else ""))

    def total(self, quantity: str) -> Expression:
        """A quantity of the whole chain, or the sum of each row's."""
        for component in self._components([quantity]):
            if list(component) in ([None], self._names):
                return sum(component.values())
        raise self.lack(quantity)

    def interval(self) -> Callable[[Any], Expression]:
        """t_i: the time between a row's deliveries."""
        if self._components(["interval"]) or len(self._components(_CYCLE)) < len(_CYCLE):
            t = self.of_rows("interval")
            return lambda i: t[i]
        T, n = self.total("cycle_time"), self.of_rows("deliveries")
        return lambda i: T / n[i]

    def frequency(self) -> Callable[[Any], Expression]:
        """f_i: a row's deliveries per time unit."""
        if self._components(["frequency"]):
            f = self.of_rows("frequency")
            return lambda i: f[i]
        t = self.interval()
        return lambda i: 1 / t(i)

    def require_rows(self, key: str, names: Iterable[str]) -> None:
        what = self.instance.member_field or "rows"
        require_among(f"{self.family.title}: {key}", names, self._names, what)

    def lack(self, what: str) -> InputError:
        return InputError(f"{self.family.title}: needs {what}, which {self.instance.model} lacks")

    def _components(self, names: Iterable[str]) -> list[Any]:
        found = (self.model.component(name) for name in names)
        return [each for each in found if each is not None]


def _index(entries: Sequence[Any]) -> list[Sequence[Any]]:
    return [] if list(entries) == [None] else [entries]

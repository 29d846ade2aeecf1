"""One quantity under a limit that moves, and the range over which to move it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from perishlot.base.errors import InputError, suggestion
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.overrides import ON_MODEL, is_entry
from perishlot.formulations.common.quantities import Quantity
from perishlot.solvers.result import Result
from perishlot.studies.attempts import Attempt

_MORE_IS_BETTER = {"fill_rate"}
# Costs tend to grow without end as a quantity nears 0, so the default range stops short of that.
_REACH = 4
_RETREATS = 6
_BISECTIONS = 4


@dataclass(frozen=True)
class LimitedQuantity:
    quantity: Quantity
    upper: bool
    unit: float
    """What its default limits are round numbers of: for a time, a day."""
    is_added: bool = False
    """Whether an extension defines it."""

    @classmethod
    def named(cls, instance: Instance, name: str, extended: Callable[[], Model | None]) -> Self:
        """From "lot_size", or from "max_lot_size" or "min_lot_size" to say which way.

        One that the `extended` model adds may have "model." before it.
        """
        choices = cls._choices(instance.quantities, instance.day)
        if isinstance(name, str) and name in choices:
            return choices[name]
        added = _added_quantities(extended())
        choices = cls._choices(added, instance.day)
        if isinstance(name, str) and (bare := name.removeprefix(ON_MODEL)) in choices:
            return replace(choices[bare], is_added=True)
        hint = suggestion(str(name), (each.name for each in (*added, *instance.quantities)))
        raise InputError(f"quantity: {instance.model} has no quantity {name!r:.60}; {hint}")

    @classmethod
    def _choices(cls, quantities: Iterable[Quantity], day: float) -> dict[str, Self]:
        return {
            prefix + quantity.name: cls(quantity, upper, day if quantity.kind == "time" else 1)
            for quantity in quantities
            for prefix, upper in (
                ("max_", True),
                ("min_", False),
                ("", quantity.name not in _MORE_IS_BETTER),
            )
        }

    @property
    def limit_name(self) -> str:
        return f"{'max' if self.upper else 'min'}_{self.quantity.name}"

    def limited(self, instance: Instance, bound: object) -> Instance:
        """The instance with this bound, or with None for no bound."""
        table = ON_MODEL if self.is_added else "limits."
        return instance.with_values({table + self.limit_name: bound})

    def bound_in(self, instance: Instance) -> float | None:
        if self.is_added:
            return instance.extension_values.get(self.limit_name)
        bound: float | None = getattr(instance.limits, self.limit_name, None)
        return bound

    def value_in(self, attempt: Attempt) -> float | None:
        """What a feasible plan attains; of many rows, the one nearest to the limit."""
        if not (isinstance(attempt, Result) and attempt.feasible):
            return None
        if self.is_added:
            found = (*attempt.quantities.items(), *attempt.variables.items())
            name = self.quantity.name
            parts = [it for key, it in found if is_entry(key.removeprefix(ON_MODEL), name)]
            if not parts:
                return None
            values = np.hstack(parts)
        else:
            values = attempt.quantities[self.quantity.name]
        return float(np.max(values) if self.upper else np.min(values))

    def tighter(self, one: float, other: float) -> bool:
        return one < other if self.upper else one > other

    def bounds_from(
        self, start: float, count: int, attainable: Callable[[float], bool]
    ) -> list[float]:
        """Up to `count` evenly spaced bounds, ever tighter than `start`, that a plan can meet."""
        end = self._furthest(start, attainable)
        if end is None:
            return []
        first, step = start / self.unit, (end - start) / self.unit / count
        whole = self.quantity.kind == "count"
        digits = 0 if whole else 1 - math.floor(math.log10(abs(step)))
        # Rounding towards `start` keeps the last bound attainable.
        loosen = math.ceil if self.upper else math.floor
        scale = 10.0**digits
        bounds = (
            round(loosen(round((first + place * step) * scale, 6)) / scale, digits) * self.unit
            for place in range(1, count + 1)
        )
        return [bound for bound in dict.fromkeys(bounds) if self.tighter(bound, start)]

    def _furthest(self, start: float, attainable: Callable[[float], bool]) -> float | None:
        if self.upper:
            beyond = start - abs(start) * (1 - 1 / _REACH)
        else:
            beyond = 1.0 if self.quantity.kind == "share" else start + abs(start) * (_REACH - 1)
        if not math.isfinite(beyond) or math.isclose(beyond, start, rel_tol=1e-6):
            return None
        if attainable(beyond):
            return beyond
        for _ in range(_RETREATS):
            reached = start + (beyond - start) / _REACH
            if attainable(reached):
                break
            beyond = reached
        else:
            return None
        for _ in range(_BISECTIONS):
            middle = (reached + beyond) / 2
            reached, beyond = (middle, beyond) if attainable(middle) else (reached, middle)
        return reached


def _added_quantities(model: Model | None) -> list[Quantity]:
    if model is None:
        return []
    from perishlot.solvers.extension.building import blueprint_of
    from perishlot.solvers.extension.values import quantities_of

    def is_whole(component: Any) -> bool:
        return all(each.is_variable_type() and each.is_integer() for each in component.values())

    added = quantities_of(model, blueprint_of(model))
    return [Quantity(each.name, "count" if is_whole(each) else "units", "") for each in added]

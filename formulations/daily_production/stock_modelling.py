"""Stocks by age in Pyomo, and the bounds that tie a lot or batch to its fixed cost."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.cohorts import Cell, Cohorts
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network
from perishlot.formulations.modelling.clock import check_clock
from perishlot.formulations.modelling.sizes import declare_size

_HEADROOM = 100
_LEAST_SURVIVAL = 1e-4
_LEAST_SHARE = 1e-4


class Cells(NamedTuple):
    """A variable with an index for some cells, and its parts by their cell."""

    parts: dict[Cell, Any]
    names: Sequence[tuple[str, ...]]

    @classmethod
    def add(
        cls, model: Model, name: str, cells: Sequence[Cell], names: Sequence[tuple[str, ...]]
    ) -> "Cells":
        check_clock()
        indices = [(*names[place], *rest) for place, *rest in cells]
        variable = pyo.Var(pyo.Set(initialize=indices), within=pyo.NonNegativeReals)
        model.add_component(name, variable)
        return cls(dict(zip(cells, variable.values(), strict=True)), names)

    def by_day(self) -> dict[tuple[Any, ...], list[Any]]:
        """The parts of every age, by the rest of their Pyomo index."""
        ages = defaultdict(list)
        for (place, day, _), part in self.parts.items():
            ages[*self.names[place], day].append(part)
        return ages


def constraints(model: Model, name: str, relations: Mapping[Any, Expression]) -> None:
    """Add a constraint with the indices of `relations`."""
    indices = pyo.Set(initialize=list(relations))

    def relation(_: Model, *index: Any) -> Expression:
        check_clock()
        return relations[index]

    model.add_component(name, pyo.Constraint(indices, rule=relation))


def carry_over(
    inflow: Mapping[Cell, list[Expression]],
    kept: Cells,
    cohorts: Cohorts,
    product: Sequence[int],
    survival: Floats,
) -> None:
    """Add what is left of each night's stock to the next morning's `inflow`."""
    shares = survival.tolist()
    for cell, part in kept.parts.items():
        check_clock()
        if morning := cohorts.later(cell, product[cell[0]]):
            inflow[morning].append(shares[cell[0]] * part)


def declare_units(model: Model, instance: DailyProduction) -> None:
    """Tell solvers the size of the variables that count units: that of a usual day's demand."""
    demand = Network.of(instance).demand
    others = {each.name for each in instance.quantities if each.kind not in ("units", "rate")}
    in_units = [
        variable
        for variable in model.component_objects(pyo.Var)
        if variable.name not in others | {"set_up", "delivered", "cases"}
    ]
    declare_size(in_units, float(np.median(demand[demand > 0])) if demand.any() else 1.0)


def largest_amounts(instance: DailyProduction) -> tuple[Floats, Floats]:
    """The largest batch of each product, and the largest lot of each row.

    Where the line sets no lower one, it is far above all that demand and lower limits could use.
    """
    n = Network.of(instance)
    nights = np.minimum(n.shelf_life, n.days)[n.product]
    surviving = np.minimum(n.survival, n.vendor_survival[n.product]) ** nights * n.road_survival
    useful = n.demand.sum(axis=1) / np.maximum(surviving, _LEAST_SURVIVAL)
    useful += n.days * n.case_size[n.product]
    floors: dict[str, float] = defaultdict(float)
    for limit in instance.stated_limits():
        if not limit.upper:
            floors[limit.quantity] = max(floors[limit.quantity], limit.bound)
    lightest = n.unit_load[n.unit_load > 0].min(initial=1)
    useful += n.days * sum(floors.values()) / lightest
    # More than is useful dilutes the waste, and so may be the way to meet a limit on its share.
    share = max(getattr(instance.limits, "max_deterioration_share", None) or 1, _LEAST_SHARE)
    ample = max(_HEADROOM, 2 / share) * (float(useful.sum()) + n.opening_supply or 1)
    by_line = np.full(len(n.unit_time), np.inf)
    np.divide(np.maximum(1 - n.setup_time, 0), n.unit_time, out=by_line, where=n.unit_time > 0)
    lot = np.minimum(by_line * n.days, ample) + n.vendor_opening_stock.sum(axis=1)
    return np.minimum(by_line, ample), lot[n.product]

"""Three echelons as a Pyomo MINLP, in the symbols of docs/models/three-echelon.md.

A sum over the n deliveries has no fixed length. So one binary for each count picks that count's
sums, and the production time is a continuous variable that the stock balance ties to them.
"""

from collections.abc import Callable

import numpy as np
import pyomo.environ as pyo

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.cyclic.series import SERIES_RADIUS
from perishlot.formulations.modelling.definitions import define
from perishlot.formulations.modelling.series import LARGEST_EXPONENT
from perishlot.formulations.three_echelon.equations import Deliveries
from perishlot.formulations.three_echelon.instance import Policy, ThreeEchelon
from perishlot.formulations.three_echelon.stock_modelling import Production, stock_for_lots


def build(instance: ThreeEchelon) -> Model:
    """Variables, quantities, the stock balance, the capacity constraint and the objective."""
    raw, maker, retailer = instance.raw_material, instance.manufacturer, instance.retailer
    T, r, mu = instance.horizon, instance.discount_rate, instance.ramp_end
    theta1, theta2 = raw.deterioration_rate, maker.deterioration_rate
    most = instance.schedule.max_deliveries
    if theta1 * T > LARGEST_EXPONENT:
        raise NotApplicableError(
            "raw_material.deterioration_rate: the raw order for a whole horizon is too large for "
            "the floating point of a Pyomo model"
        )
    with np.errstate(all="ignore"):
        plans = {count: Deliveries(instance, count) for count in range(1, most + 1)}
        supplied = {n: plan for n, plan in plans.items() if plan.load <= 1 + FEASIBILITY_TOLERANCE}

    # Variables. Production runs for a time on the ramp, and then for a time after it.
    model = pyo.ConcreteModel(name=instance.model)
    model.counts = pyo.RangeSet(most)
    model.deliveries = n = pyo.Var(domain=pyo.PositiveIntegers, bounds=(1, most))
    model.chosen = chosen = pyo.Var(model.counts, domain=pyo.Binary)
    model.ramp_run = u = pyo.Var(bounds=(0, mu))
    model.level_run = v = pyo.Var(bounds=(0, T - mu))
    model.outlasts_ramp = outlasts = pyo.Var(domain=pyo.Binary)
    production = Production(instance, u, v)

    def pick(value: Callable[[Deliveries], float]) -> Expression:
        with np.errstate(all="ignore"):
            return sum(value(plan) * chosen[count] for count, plan in supplied.items())

    # Quantities: the retailer's
    define(model, "interval", T / n)
    define(model, "stock_time", model.interval / (1 + retailer.shortage_ratio))
    define(model, "shortage_time", model.interval - model.stock_time)
    define(model, "largest_lot", pick(lambda plan: float(plan.lots.max())))
    define(model, "fill_rate", pick(lambda plan: plan.fill_rate))
    define(model, "retailer_cost", pick(lambda plan: sum(plan.retailer_costs.values()) / T))
    sold = define(model, "units_sold", pick(lambda plan: plan.sold))

    # Quantities: the manufacturer's, and those of its raw material
    T1 = define(model, "production_time", u + v)
    define(model, "utilization", T1 / T)
    Q = define(model, "batch_size", production.units(0))
    least_sold = min((plan.sold for plan in supplied.values()), default=1.0)
    W = define(model, "order_size", production.units(theta1), bounds=(least_sold / 2, None))
    define(model, "waste_rate", (W - sold) / T)
    define(model, "deterioration_share", 1 - sold / W)

    if (theta2 + r) * T > SERIES_RADIUS:
        held = (production.units(-r) - pick(lambda plan: plan.shipped(-r))) / (theta2 + r)
    else:
        held = pick(lambda plan: stock_for_lots(plan, theta2, r)) - production.drawn_stock(theta2)
    raw_held = production.drawn_stock(theta1)
    raw_cost = raw.ordering_cost + raw.unit_cost * W + raw.holding_cost * raw_held
    maker_cost = maker.setup_cost + maker.unit_cost * Q + maker.holding_cost * held
    define(model, "raw_material_cost", raw_cost / T)
    define(model, "manufacturer_cost", maker_cost / T)
    parties = model.raw_material_cost + model.manufacturer_cost + model.retailer_cost
    define(model, "total_cost", parties)

    # Constraints
    model.one_count = pyo.Constraint(expr=sum(chosen.values()) == 1)
    model.that_count = pyo.Constraint(expr=n == sum(count * chosen[count] for count in plans))
    model.ramp_first = pyo.Constraint(expr=u >= mu * outlasts)
    model.level_after = pyo.Constraint(expr=v <= (T - mu) * outlasts)
    # Capacity rules out each count with a lot that the line cannot have ready in time.
    model.capacity = pyo.Constraint(
        [count for count in plans if count not in supplied], rule=lambda _, i: chosen[i] == 0
    )
    # What is made and what is shipped, both aged to the end of the horizon, leave nothing.
    due = pick(lambda plan: plan.shipped(theta2, T))
    balance = production.units(theta2, at=T) / least_sold == due / least_sold
    model.stock_balance = pyo.Constraint(expr=balance)

    # Objective
    model.objective = pyo.Objective(expr=model.total_cost, sense=pyo.minimize)
    return model


def write_policy(instance: ThreeEchelon, policy: Policy, model: Model) -> None:
    with np.errstate(all="ignore"):
        stop = Deliveries(instance, policy.deliveries).production_time
    stop = stop if stop <= instance.horizon else instance.horizon
    values = [
        (model.deliveries, policy.deliveries),
        *((chosen, int(count == policy.deliveries)) for count, chosen in model.chosen.items()),
        (model.ramp_run, min(stop, instance.ramp_end)),
        (model.level_run, max(stop - instance.ramp_end, 0)),
        (model.outlasts_ramp, int(stop > instance.ramp_end)),
    ]
    for variable, value in values:
        variable.set_value(value, skip_validation=True)

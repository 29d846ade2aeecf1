"""Batch production as a Pyomo MINLP, in the symbols of docs/models/batch-production.md."""

import pyomo.environ as pyo

from perishlot.base.fields import span
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.batch_production.policies import fit, made_in_time
from perishlot.formulations.batch_production.staggered.minlp import add_offsets, write_offsets
from perishlot.formulations.batch_production.stock_modelling import (
    longest_lead,
    over_rate,
    system_stock,
)
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.modelling.assembly import settled_value
from perishlot.formulations.modelling.cycle import add_cycle
from perishlot.formulations.modelling.definitions import define
from perishlot.formulations.modelling.series import lot_cover, mean_cover


def build(instance: BatchProduction) -> Model:
    """Variables, quantities, the capacity constraint and the objective."""
    vendor, buyer = instance.vendor, {buyer.name: buyer for buyer in instance.buyers}
    k = instance.deterioration_rate
    D = sum(each.demand_rate for each in instance.buyers)
    slowest, fastest = span(vendor.production_rate)
    longest = instance.cycle_range[1]

    # Variables
    model = pyo.ConcreteModel(name=instance.model)
    model.buyers = buyers = pyo.Set(initialize=list(buyer))
    add_cycle(model, instance, buyers)
    if slowest < fastest:
        model.production_rate = pyo.Var(bounds=(slowest, fastest))
    else:
        model.production_rate = pyo.Param(initialize=fastest, within=pyo.Any)
    T, t, f = model.cycle_time, model.interval, model.frequency
    P = model.production_rate if slowest < fastest else fastest

    # Quantities: each buyer's
    def lot_size(i: str) -> Expression:
        return buyer[i].demand_rate * lot_cover(k, t[i], longest)

    def buyer_stock(i: str) -> Expression:
        return buyer[i].demand_rate * mean_cover(k, t[i], longest)

    q = define(model, "lot_size", lot_size, over=buyers)
    B = define(model, "buyer_stock", buyer_stock, over=buyers)

    def buyer_cost(i: str) -> Expression:
        stock_cost = buyer[i].holding_cost + k * buyer[i].deterioration_cost
        return buyer[i].ordering_cost * f[i] + stock_cost * B[i]

    define(model, "buyer_cost", buyer_cost, over=buyers)

    # Quantities: the chain's. The lead w is the time taken to make the first lots.
    if instance.schedule.staggered:
        lead, most_lead = add_offsets(model, instance, P)
    else:
        lead = over_rate(sum(q.values()), P)
        most_lead = longest_lead(k, D / slowest, D / fastest, longest)
    w = define(model, "lead_time", lead, bounds=(0, most_lead))
    stock = system_stock(k, D, over_rate(D, P), T, w, D / slowest, longest, most_lead or 0)
    I = define(model, "system_stock", stock, bounds=(0, None))
    define(model, "vendor_stock", I - sum(B.values()), bounds=(0, None))
    define(model, "delivery_rate", sum(f.values()))
    define(model, "waste_rate", k * I)
    define(model, "deterioration_share", k * I / (D + k * I))
    define(model, "batch_size", T * (D + k * I))
    define(model, "production_time", over_rate(model.batch_size, P))
    define(model, "utilization", over_rate(D + k * I, P))

    # A buyer takes q_i/t_i = D_i + k B_i units per time unit.
    fixed = vendor.setup_cost / T + sum(buyer[i].shipping_cost * f[i] for i in buyers)
    per_unit = sum(buyer[i].unit_shipping_cost * (buyer[i].demand_rate + k * B[i]) for i in buyers)
    stock_cost = vendor.holding_cost + k * vendor.deterioration_cost
    define(model, "vendor_cost", fixed + per_unit + stock_cost * model.vendor_stock)
    define(model, "total_cost", model.vendor_cost + sum(model.buyer_cost.values()))

    # Constraints: the batch is made within the cycle exactly when rho + k w <= 1.
    model.capacity = pyo.Constraint(expr=pyo.inequality(None, over_rate(D, P) + k * w, 1))

    # Objective
    model.objective = pyo.Objective(expr=model.total_cost, sense=pyo.minimize)
    return model


def write_policy(instance: BatchProduction, policy: Policy, model: Model) -> None:
    model.cycle_time.set_value(policy.cycle_time, skip_validation=True)
    for variable, count in zip(model.deliveries.values(), policy.deliveries, strict=True):
        variable.set_value(count, skip_validation=True)
    if model.production_rate.is_variable_type():
        model.production_rate.set_value(policy.production_rate, skip_validation=True)
    if instance.schedule.staggered:
        write_offsets(policy.offsets or (0.0,) * len(instance.buyers), model)


def read_policy(instance: BatchProduction, model: Model) -> Policy:
    """A staggered model has no rows for later lots, so its plan is delayed if one would be late."""
    rate, staggered = model.production_rate, instance.schedule.staggered
    policy = Policy(
        cycle_time=settled_value(model.cycle_time),
        deliveries=tuple(round(settled_value(each)) for each in model.deliveries.values()),
        production_rate=settled_value(rate) if rate.is_variable_type() else None,
        offsets=tuple(map(settled_value, model.offsets.values())) if staggered else None,
    )
    return made_in_time(instance, fit(instance, policy))

"""Batch production as a Pyomo MINLP, in the symbols of docs/models/batch-production.md."""

import pyomo.environ as pyo

from perishlot.base.fields import span
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.batch_production.stock_modelling import (
    longest_lead,
    over_rate,
    system_stock,
)
from perishlot.formulations.common.formulation import Expression, Model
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
    most_lead = longest_lead(k, D / slowest, D / fastest, longest)
    w = define(model, "lead_time", over_rate(sum(q.values()), P), bounds=(0, most_lead))
    stock = system_stock(k, D, over_rate(D, P), T, w, D / slowest, longest, most_lead)
    I = define(model, "system_stock", stock, shape="convex", bounds=(0, None))
    define(model, "vendor_stock", I - sum(B.values()), bounds=(0, None))
    define(model, "delivery_rate", sum(f.values()))
    define(model, "waste_rate", k * I)
    define(model, "deterioration_share", k * I / (D + k * I), shape="concave")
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

"""Batch production as a Pyomo MINLP, in the symbols of docs/models/batch-production.md."""

import math

import pyomo.environ as pyo

from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.cycle_modelling import add_cycle
from perishlot.formulations.fields import span
from perishlot.formulations.formulation import Expression, Model
from perishlot.formulations.modelling import define, growth, phi2, psi
from perishlot.formulations.series import SERIES_RADIUS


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

    # Each buyer's quantities
    def lot_size(i: str) -> Expression:
        return buyer[i].demand_rate * growth(k, t[i], longest)

    def buyer_stock(i: str) -> Expression:
        return buyer[i].demand_rate * t[i] * phi2(k * t[i], k * longest)

    q = define(model, "lot_size", lot_size, over=buyers)
    B = define(model, "buyer_stock", buyer_stock, over=buyers)

    def buyer_cost(i: str) -> Expression:
        stock_cost = buyer[i].holding_cost + k * buyer[i].deterioration_cost
        return buyer[i].ordering_cost * f[i] + stock_cost * B[i]

    define(model, "buyer_cost", buyer_cost, over=buyers)

    # The chain's quantities. The lead w is the time taken to make the first lots.
    most_lead = longest_lead(k, D / slowest, D / fastest, longest)
    w = define(model, "lead_time", over_rate(sum(q.values()), P), bounds=(0, most_lead))
    stock = system_stock(k, D, over_rate(D, P), T, w, D / slowest, longest, most_lead)
    I = define(model, "system_stock", stock, shape="convex", bounds=(0, None))
    define(model, "vendor_stock", I - sum(B.values()))
    define(model, "delivery_rate", sum(f.values()))
    define(model, "waste_rate", k * I)
    define(model, "deterioration_share", 1 - D / (D + k * I), shape="concave")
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

    model.objective = pyo.Objective(expr=model.total_cost, sense=pyo.minimize)
    return model


def over_rate(units: Expression, production_rate: Expression) -> Expression:
    """units/P, which is 0 where production is instant."""
    return (
        0
        if isinstance(production_rate, float) and math.isinf(production_rate)
        else (units / production_rate)
    )


def longest_lead(k: float, most_load: float, least_load: float, longest: float) -> float:
    """A valid bound on w: from one delivery each in the longest cycle, and from capacity."""
    if k == 0:
        return most_load * longest
    from_capacity = max(0.0, 1 - least_load) / k if least_load else 0.0
    return min(most_load * math.expm1(min(k * longest, 500)) / k, from_capacity)


def system_stock(
    k: float,
    D: float,
    rho: Expression,
    T: Expression,
    w: Expression,
    most_load: float,
    longest: float,
    most_lead: float,
) -> Expression:
    """I, as a series where that is accurate over the whole range of T and w, or else by logs."""
    reach = most_load * math.expm1(min(k * longest, 500)) / max(1 - k * most_lead, 1e-300)
    if reach <= SERIES_RADIUS:
        z = (T * phi2(k * T, k * longest) + w) / (1 - k * w)
        v = T * (1 + k * z)
        return D * (z - rho * v * (1 + k * z) * psi(k * rho * v, reach))
    peak_load = rho / (1 - k * w)
    utilization = 1 + pyo.log(peak_load + (1 - peak_load) * pyo.exp(-k * T)) / (k * T)
    return D * (utilization / rho - 1) / k

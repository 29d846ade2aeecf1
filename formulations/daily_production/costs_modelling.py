"""Waste and costs in Pyomo, as sums over the variables of minlp.py."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network, sum_by
from perishlot.formulations.modelling.definitions import define


def add_costs(model: Model, instance: DailyProduction) -> None:
    n = Network.of(instance)
    days, rows, products = model.days, model.demand, model.products
    row, product = ({name: place for place, name in enumerate(each)} for each in (rows, products))
    decay, vendor_decay = (1 - n.survival).tolist(), (1 - n.vendor_survival).tolist()
    road_days = n.road_days.tolist()
    inbound = sum_by(n.inbound_row, n.inbound_held, len(row)).tolist()

    def total(variable: Any, *index: str) -> Expression:
        return sum(variable[*index, t] for t in days)

    def held_by_vendor(p: str) -> Expression:
        """Unit-days in the vendor's store and on the road."""
        own = [(b, row[b, p]) for b, each in rows if each == p]
        road = sum(road_days[r] * total(model.lots, b, p) + inbound[r] for b, r in own)
        return total(model.vendor_stock, p) + road

    def lost_by_vendor(p: str) -> Expression:
        return vendor_decay[product[p]] * vendor_held[p] + total(model.vendor_write_offs, p)

    def lost_by_buyer(b: str, p: str) -> Expression:
        return decay[row[b, p]] * buyer_held[b, p] + total(model.write_offs, b, p)

    def lost(p: str) -> Expression:
        return vendor_waste[p] + sum(buyer_waste[b, p] for b, each in rows if each == p)

    vendor_held = define(model, "vendor_stock_days", held_by_vendor, over=products)
    buyer_held = define(
        model, "buyer_stock_days", lambda b, p: total(model.buyer_stock, b, p), over=rows
    )
    vendor_waste = define(model, "vendor_waste", lost_by_vendor, over=products)
    buyer_waste = define(model, "buyer_waste", lost_by_buyer, over=rows)
    define(model, "product_waste", lost, over=products)
    define(model, "waste", sum(model.product_waste.values()))
    define(model, "waste_rate", model.waste / (n.days * instance.day))
    # As a variable's definition, this ratio would make every model nonlinear.
    model.deterioration_share = pyo.Expression(expr=model.waste / model.supply)

    def daily(costs: Floats) -> Floats:
        return np.repeat(costs, n.days)

    vendor_costs = [
        (n.setup_cost, model.set_up),
        (daily(n.unit_cost), model.production),
        (n.shipping_cost, model.deliveries),
        (daily(n.unit_shipping_cost[n.buyer]), model.lots),
        (n.vendor_holding_cost, vendor_held),
        (n.vendor_deterioration_cost, vendor_waste),
    ]
    buyer_costs = [
        (n.ordering_cost, model.delivered),
        (n.holding_cost, buyer_held),
        (n.deterioration_cost, buyer_waste),
        (n.lost_sale_cost, model.unmet_demand),
    ]
    define(model, "vendor_cost", _priced(vendor_costs))
    define(model, "buyer_cost", _priced(buyer_costs))
    define(model, "total_cost", model.vendor_cost + model.buyer_cost)


def _priced(terms: Iterable[tuple[Floats, Any]]) -> Expression:
    return sum(
        price * amount
        for prices, amounts in terms
        for price, amount in zip(prices.ravel().tolist(), amounts.values(), strict=True)
        if price
    )

"""The exact quantities and costs of a batch-production policy."""

import numpy as np

from perishlot.formulations.batch_production.equations import Chain
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.batch_production.staggered.equations import StockCurve, cover, readiness
from perishlot.formulations.batch_production.stock import system_stock, vendor_part
from perishlot.formulations.common.evaluation import Evaluation
from perishlot.formulations.common.limits import check_ends, check_limit
from perishlot.formulations.cyclic.cycle import check_cycle
from perishlot.formulations.cyclic.schedule import edge_notes


def evaluate(instance: BatchProduction, policy: Policy) -> Evaluation:
    """Price a policy by Wong's (6.9), for any deterioration rate from 0 up."""
    chain, vendor = Chain.of(instance), instance.vendor
    rate, demand = chain.deterioration_rate, chain.total_demand
    slowest, fastest = chain.production_rates
    cycle, speed = policy.cycle_time, policy.production_rate or fastest
    deliveries = np.array(policy.deliveries, dtype=np.int64)

    interval = cycle / deliveries
    buyer_stock = chain.buyer_stock(interval)
    lot_size = chain.lot_size(interval, buyer_stock)
    load, lead = demand / speed, lot_size.sum() / speed
    if policy.offsets is None:
        stock = system_stock(rate, demand, load, cycle, lead)[()]
        checks = [check_limit("capacity", load + rate * lead, 1, upper=True)]
    else:
        offsets = np.array(policy.offsets)
        wait = float(chain.demand @ cover(rate, offsets)) / demand
        stock = StockCurve.at(rate, demand, load, cycle).stock(wait)[()]
        checks = [check_limit("capacity", load * (1 + rate * wait), 1, upper=True)]
        if load:
            share, buyer, _ = readiness(rate, offsets, interval, deliveries, lot_size / speed)
            name = instance.buyers[buyer].name
            ready = check_limit("lots_ready", share, 1, upper=True, member=name)
            # Any good plan sends some lot just as it is made, so only a breach is news.
            checks += [] if ready.met else [ready]
    vendor_stock = vendor_part(stock, buyer_stock.sum())[()]
    output = demand + rate * stock

    buyer_costs = {
        "ordering": chain.ordering_cost / interval,
        "holding": chain.holding_cost * buyer_stock,
        "deterioration": chain.deterioration_cost * rate * buyer_stock,
    }
    shipping = (chain.shipping_cost + chain.unit_shipping_cost * lot_size) / interval
    vendor_costs = {
        "setup": vendor.setup_cost / cycle,
        "shipping": shipping.sum(),
        "holding": vendor.holding_cost * vendor_stock,
        "deterioration": vendor.deterioration_cost * rate * vendor_stock,
    }
    buyer_cost = np.sum(list(buyer_costs.values()), axis=0)
    vendor_cost = sum(vendor_costs.values())
    total_cost = float(vendor_cost + buyer_cost.sum())

    checks += [
        *check_cycle(instance, cycle, deliveries),
        *check_ends("vendor.production_rate", speed, slowest, fastest),
    ]
    notes = edge_notes(checks, instance.time_unit)
    if policy.offsets and load and len(set(policy.offsets)) == 1 < len(policy.offsets):
        notes.append("This plan is not staggered: all its first lots leave at the same moment.")
    return Evaluation(
        objective=total_cost,
        quantities={
            "cycle_time": cycle,
            "production_rate": speed,
            "deliveries": deliveries,
            "interval": interval,
            "lot_size": lot_size,
            "buyer_stock": buyer_stock,
            "buyer_cost": buyer_cost,
            "delivery_rate": deliveries.sum() / cycle,
            "system_stock": stock,
            "vendor_stock": vendor_stock,
            "batch_size": cycle * output,
            "production_time": cycle * output / speed,
            "utilization": output / speed,
            "waste_rate": rate * stock,
            "deterioration_share": rate * stock / output,
            "vendor_cost": vendor_cost,
            "total_cost": total_cost,
        },
        costs={"vendor": vendor_costs},
        member_costs=buyer_costs,
        checks=checks,
        notes=notes,
    )

"""The exact quantities, costs and checks of a daily plan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from perishlot.formulations.common.evaluation import Evaluation
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.limits import (
    FEASIBILITY_TOLERANCE,
    LimitCheck,
    check_limit,
    with_day,
)
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.flows import Flows, play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network
from perishlot.formulations.daily_production.remarks import remarks


def evaluate(instance: DailyProduction, policy: Policy) -> Evaluation:
    return evaluate_decisions(instance, Decisions.of(policy))


def evaluate_decisions(instance: DailyProduction, decisions: Decisions) -> Evaluation:
    """Price a plan by playing it through the horizon."""
    n, made = Network.of(instance), decisions.production
    flows = play(n, decisions)
    vendor_costs, buyer_costs = _vendor_costs(n, decisions, flows), _buyer_costs(n, flows)
    if instance.horizon.closing_cover is not None:
        buyer_costs["closing_shortage"] = n.by_buyer(
            n.closing_shortage_cost * flows.closing_shortage
        )
    vendor_cost = sum(vendor_costs.values())
    buyer_cost = float(sum(costs.sum() for costs in buyer_costs.values()))
    away = flows.road_waste + flows.buyers.waste.sum(axis=1)
    waste = flows.vendor.waste.sum(axis=1) + n.by_product(away)
    supply, unmet = made.sum() + n.opening_supply, flows.buyers.short.sum(axis=1)
    waste *= waste > 1e-12 * supply  # Any less is rounding.
    unmet *= unmet > 1e-12 * n.demand.sum(axis=1)
    busy, shelves = n.by_line(flows.line_time), flows.buyers
    stored = (shelves.issued + shelves.written_off + shelves.kept) * n.unit_load[n.product, None]
    evaluation = Evaluation(
        objective=vendor_cost + buyer_cost,
        quantities={
            "batch_size": made,
            "vendor_stock": flows.vendor.kept,
            "setups": flows.set_up.sum(axis=1),
            "product_waste": waste,
            "load": flows.load,
            "storage": n.by_buyer(stored),
            "deliveries": flows.delivered.sum(axis=1),
            "buyer_stock": flows.buyers.kept,
            "unmet_demand": unmet,
            "utilization": busy.max(axis=0),
            "day_load": flows.load.sum(axis=0),
            "day_deliveries": flows.delivered.sum(axis=0),
            "day_vans": flows.vans.sum(axis=0),
            "total_deliveries": int(flows.delivered.sum()),
            "supply": supply,
            "waste": waste.sum(),
            "waste_rate": waste.sum() / (n.days * instance.day),
            "deterioration_share": waste.sum() / supply if supply else 0.0,
            "fill_rate": 1 - unmet.sum() / (n.demand.sum() or 1),
            "buyer_cost": buyer_cost,
            "vendor_cost": vendor_cost,
            "total_cost": vendor_cost + buyer_cost,
        },
        costs={"vendor": vendor_costs},
        member_costs=buyer_costs,
        checks=[*_capacities(instance, busy, flows), *_faults(instance, decisions, flows)],
        indicators={"set_up": flows.set_up, "delivered": flows.delivered, "working": n.working},
    )
    return replace(evaluation, notes=remarks(instance, flows, evaluation))


def _vendor_costs(n: Network, decisions: Decisions, flows: Flows) -> dict[str, float]:
    held = flows.vendor.kept.sum(axis=1) + n.by_product(flows.road_held)
    waste = flows.vendor.waste.sum(axis=1) + n.by_product(flows.road_waste)
    by_unit = n.unit_shipping_cost[n.buyer] * decisions.lots.sum(axis=1)
    by_trip = n.shipping_cost @ flows.delivered.sum(axis=1) + n.van_cost @ flows.vans.sum(axis=1)
    return {
        "setup": float((n.setup_cost * flows.set_up).sum()),
        "production": float(n.unit_cost @ decisions.production.sum(axis=1)),
        "shipping": float(by_trip + by_unit.sum()),
        "holding": float(n.vendor_holding_cost @ held),
        "deterioration": float(n.vendor_deterioration_cost @ waste),
    }


def _buyer_costs(n: Network, flows: Flows) -> dict[str, Floats]:
    return {
        "ordering": (n.ordering_cost * flows.delivered).sum(axis=1),
        "holding": n.by_buyer(n.holding_cost * flows.buyers.kept.sum(axis=1)),
        "deterioration": n.by_buyer(n.deterioration_cost * flows.buyers.waste.sum(axis=1)),
        "lost_sales": n.by_buyer(n.lost_sale_cost * flows.buyers.short.sum(axis=1)),
    }


def _capacities(instance: DailyProduction, busy: Floats, flows: Flows) -> Iterator[LimitCheck]:
    """A check for each line, and for the vans of each round, on its fullest day."""
    n, days = Network.of(instance), instance.labels("days")
    for line, shares in zip(instance.line_hours, busy, strict=True):
        day = days[shares.argmax()]
        where = with_day(line, day) if instance.lines else day
        yield check_limit("capacity", shares.max(), 1, upper=True, member=where)
    for each, loads, vans in zip(instance.rounds, n.by_round(flows.load), flows.vans, strict=True):
        fits = True
        if each.max_load:
            room, where = each.max_load * each.vehicles, with_day(each.name, days[loads.argmax()])
            yield (
                check := check_limit("van_capacity", loads.max(), room, upper=True, member=where)
            )
            fits = check.met
        if fits and vans.max() > each.vehicles:
            where = with_day(each.name, days[vans.argmax()])
            yield check_limit("vehicles", vans.max(), each.vehicles, upper=True, member=where)


def _faults(instance: DailyProduction, decisions: Decisions, flows: Flows) -> Iterator[LimitCheck]:
    """A check for each row that breaks a rule, on the first day that it does."""
    n, lots, vendor, buyers = Network.of(instance), decisions.lots, flows.vendor, flows.buyers

    def broken(
        name: str, table: str, amounts: Floats, size: Floats | None = None
    ) -> Iterator[LimitCheck]:
        over = amounts > (0 if size is None else FEASIBILITY_TOLERANCE * size[:, None])
        if not over.any():
            return
        rows, days = instance.labels(table), instance.labels("days")
        for row in np.flatnonzero(over.any(axis=1)).tolist():
            day = int(over[row].argmax())
            where = with_day(rows[row], days[day]) if over.shape[1] == n.days else rows[row]
            amount = float(amounts[row, day])
            yield LimitCheck(name, where, 0.0, amount, -amount, met=False, binding=False)

    yield from broken("closed_day_setup", "products", (flows.set_up & ~n.working).astype(float))
    yield from broken(
        "closed_day_delivery", "buyers", (flows.delivered & ~n.may_leave).astype(float)
    )
    expires = n.most_nights < 0
    yield from broken("expiry_on_road", "demand", lots * expires[:, None])
    yield from broken(
        "min_remaining_life", "demand", lots * ((n.oldest_leaving < 0) & ~expires)[:, None]
    )
    for name, table, amounts, size in (
        ("part_case", "demand", lots, n.case_size[n.product]),
        ("batch_multiple", "products", decisions.production, n.batch_multiple),
    ):
        if size.any():
            count = amounts / np.where(size > 0, size, np.inf)[:, None]
            yield from broken(name, table, np.abs(count - count.round()), np.ones(len(size)))
    # Where the vendor has the units that a lot lacks, they are too old for it.
    asks_fresh = n.by_product(n.min_remaining_life > 1) > 0
    left = (vendor.kept + vendor.written_off) * asks_fresh[:, None]
    too_old = np.minimum(vendor.short, left)
    yield from broken("min_remaining_life", "products", too_old, vendor.size)
    yield from broken("vendor_shortage", "products", vendor.short - too_old, vendor.size)
    yield from broken("shortage", "demand", buyers.short * ~n.may_lose[:, None], buyers.size)
    unstocked = np.outer(flows.closing_shortage * ~n.may_lose, np.arange(n.days) == n.days - 1)
    yield from broken(
        "closing_shortage", "demand", unstocked, np.maximum(buyers.size, n.closing_demand)
    )
    if n.repeat:
        yield from broken("vendor_stock_growth", "products", vendor.drift[:, None], vendor.size)
        yield from broken("stock_growth", "demand", buyers.drift[:, None], buyers.size)

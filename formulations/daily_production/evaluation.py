"""The exact quantities, costs and checks of a daily plan."""

from collections.abc import Iterator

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


def evaluate(instance: DailyProduction, policy: Policy) -> Evaluation:
    return evaluate_decisions(instance, Decisions.of(policy))


def evaluate_decisions(instance: DailyProduction, decisions: Decisions) -> Evaluation:
    """Price a plan by playing it through the horizon."""
    n, made = Network.of(instance), decisions.production
    flows = play(n, decisions)
    vendor_costs, buyer_costs = _vendor_costs(n, decisions, flows), _buyer_costs(n, flows)
    vendor_cost = sum(vendor_costs.values())
    buyer_cost = float(sum(costs.sum() for costs in buyer_costs.values()))
    away = flows.road_waste + flows.buyers.waste.sum(axis=1)
    waste = flows.vendor.waste.sum(axis=1) + n.by_product(away)
    supply, unmet = made.sum() + n.opening_supply, flows.buyers.short.sum(axis=1)
    utilization = n.unit_time @ made + n.setup_time @ flows.set_up
    return Evaluation(
        objective=vendor_cost + buyer_cost,
        quantities={
            "batch_size": made,
            "vendor_stock": flows.vendor.kept,
            "setups": flows.set_up.sum(axis=1),
            "product_waste": waste,
            "load": flows.load,
            "deliveries": flows.delivered.sum(axis=1),
            "buyer_stock": flows.buyers.kept,
            "unmet_demand": unmet,
            "utilization": utilization,
            "day_load": flows.load.sum(axis=0),
            "day_deliveries": flows.delivered.sum(axis=0),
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
        checks=[_capacity(instance, utilization), *_faults(instance, decisions, flows)],
        indicators={"set_up": flows.set_up, "delivered": flows.delivered, "working": n.working},
    )


def _vendor_costs(n: Network, decisions: Decisions, flows: Flows) -> dict[str, float]:
    held = flows.vendor.kept.sum(axis=1) + n.by_product(flows.road_held)
    waste = flows.vendor.waste.sum(axis=1) + n.by_product(flows.road_waste)
    by_unit = n.unit_shipping_cost[n.buyer] * decisions.lots.sum(axis=1)
    return {
        "setup": float((n.setup_cost * flows.set_up).sum()),
        "production": float(n.unit_cost @ decisions.production.sum(axis=1)),
        "shipping": float(n.shipping_cost @ flows.delivered.sum(axis=1) + by_unit.sum()),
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


def _capacity(instance: DailyProduction, utilization: Floats) -> LimitCheck:
    day = int(utilization.argmax())
    return check_limit(
        "capacity", utilization[day], 1, upper=True, member=instance.labels("days")[day]
    )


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
    yield from broken("expiry_on_road", "demand", lots * (n.oldest_leaving < 0)[:, None])
    if n.case_size.any():
        case = n.case_size[n.product]
        cases = lots / np.where(case > 0, case, np.inf)[:, None]
        yield from broken("part_case", "demand", np.abs(cases - cases.round()), np.ones(len(lots)))
    yield from broken("vendor_shortage", "products", vendor.short, vendor.size)
    yield from broken("shortage", "demand", buyers.short * ~n.may_lose[:, None], buyers.size)
    if n.repeat:
        yield from broken("vendor_stock_growth", "products", vendor.drift[:, None], vendor.size)
        yield from broken("stock_growth", "demand", buyers.drift[:, None], buyers.size)

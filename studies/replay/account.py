"""What a run came to, by the model's own evaluator."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.evaluation import check_stated_limits
from perishlot.formulations.daily_production.evaluation import evaluate_decisions
from perishlot.formulations.daily_production.flows import play
from perishlot.formulations.daily_production.network import Network
from perishlot.studies.replay.run import Run
from perishlot.studies.replay.setup import Setup

Record = dict[str, Any]


class Account(NamedTuple):
    totals: Record
    tables: dict[str, list[Record]]


def account_of(setup: Setup, run: Run) -> Account:
    period, made = setup.period(setup.sales()), run.decisions.production
    n, evaluation = Network.of(period), evaluate_decisions(period, run.decisions)
    flows, quantities = play(n, run.decisions), evaluation.quantities
    costs = dict(evaluation.costs["vendor"])
    for kind, amounts in evaluation.member_costs.items():
        costs[kind] = costs.get(kind, 0) + float(amounts.sum())
    checks = [*evaluation.checks, *check_stated_limits(period, evaluation)]
    # A shortage breaks no rule here: it is what the fill rate measures.
    broken = {check.name: None for check in checks if not check.met and check.name != "shortage"}
    totals = {
        "fill_rate": float(quantities["fill_rate"]),
        "deterioration_share": float(quantities["deterioration_share"]),
        "cost": float(evaluation.objective),
        "lost_sales_cost": costs["lost_sales"],
        "deliveries": int(flows.delivered.sum()),
        "setups": int(flows.set_up.sum()),
        "demand": float(n.demand.sum()),
        "opening_stock": n.opening_supply,
        "made": float(made.sum()),
        "sold": float(flows.buyers.issued.sum()),
        "wasted": float(quantities["waste"]),
        "left": float(flows.vendor.closing.sum() + flows.buyers.closing.sum()),
        "broken_limits": ", ".join(broken) or None,
    }
    demand, sold = (n.by_product(each.sum(axis=1)) for each in (n.demand, flows.buyers.issued))
    products = {
        "product": period.labels("products"),
        "fill_rate": np.where(demand > 0, sold / np.where(demand > 0, demand, 1), 1),
        "made": made.sum(axis=1),
        "sold": sold,
        "wasted": quantities["product_waste"],
        "safety_factor": run.factors.mean(axis=1),
    }
    days = {
        "date": [setup.first + timedelta(day) for day in range(setup.days)],
        "made": made.sum(axis=0),
        "shipped": run.decisions.lots.sum(axis=0),
        "deliveries": flows.delivered.sum(axis=0),
        "demand": n.demand.sum(axis=0),
        "sold": flows.buyers.issued.sum(axis=0),
    }
    return Account(
        totals, {"costs": [costs], "products": _records(products), "days": _records(days)}
    )


def _records(columns: dict[str, Any]) -> list[Record]:
    lists = [each.tolist() if isinstance(each, np.ndarray) else each for each in columns.values()]
    return [dict(zip(columns, values, strict=True)) for values in zip(*lists, strict=True)]

"""The exact quantities and cash flows of a priced-production policy."""

import math
from collections.abc import Mapping, Sequence

from perishlot.base.fields import span
from perishlot.formulations.common.evaluation import NEGLIGIBLE, Evaluation
from perishlot.formulations.common.limits import LimitCheck, check_ends, check_limit
from perishlot.formulations.cyclic.schedule import edge_notes
from perishlot.formulations.priced_production.equations import Plans
from perishlot.formulations.priced_production.instance import Policy, PricedProduction


def evaluate(instance: PricedProduction, policy: Policy) -> Evaluation:
    """Price a policy by Ghiami's (4.25), with its integrals taken to full accuracy."""
    plan = Plans.of(instance, policy)
    quantities = {name: float(value) for name, value in plan.quantities.items()}
    price, demand = quantities["price"], quantities["demand_rate"]

    capacity = check_limit("capacity", demand / instance.production_rate, 1, upper=True)
    checks = [capacity] if math.isfinite(instance.production_rate) else []
    # A backlog that is never cleared gives an endless cycle, which the schedule then refuses.
    checks += instance.schedule.edges(instance.day, quantities["cycle_time"])
    checks += check_ends("price", price, span(instance.price)[0], instance.price_range[1])
    if not capacity.met:
        known = {name: quantities[name] for name in ("price", "demand_rate")}
        quantities = dict.fromkeys(quantities, math.nan) | known

    revenues = {kind: 0.0 - float(amount) for kind, amount in plan.revenues.items()}
    costs = {kind: float(amount) for kind, amount in plan.costs.items()}
    return Evaluation(
        objective=quantities["total_profit"],
        quantities=quantities,
        costs={"firm": revenues | costs},
        checks=checks,
        notes=[
            *_degeneracies(instance, quantities, checks),
            *edge_notes(checks, instance.time_unit),
        ],
    )


def _degeneracies(
    instance: PricedProduction, quantities: Mapping[str, float], checks: Sequence[LimitCheck]
) -> list[str]:
    """A sentence for each way in which the plan is degenerate."""
    price, notes = quantities["price"], []
    binding = {check.name for check in checks if check.binding}
    if quantities["demand_rate"] <= NEGLIGIBLE * instance.demand_intercept:
        notes.append("The plan sells nothing: its price is so high that demand ends.")
    elif "price" in binding:
        notes.append(f"The price sits on an end of its range ({price:g}): beyond it may do better.")
    if quantities["fill_rate"] <= NEGLIGIBLE:
        fate = "is backlogged or lost" if instance.backlog_share else "is lost"
        notes.append(f"The plan never holds stock: demand that finds the line idle {fate}.")
    if "capacity" in binding:
        notes.append("Demand takes all that the line can make, so no stock builds up.")
    if quantities["peak_backlog"] > 0 and instance.deposit + instance.backlog_discount > price:
        notes.append("Deposit and discount exceed the price, so waiting customers get money back.")
    if quantities["total_profit"] < 0:
        notes.append("The plan makes a loss: not trading at all would do better.")
    return notes

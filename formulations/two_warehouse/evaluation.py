"""The exact quantities and costs of a two-warehouse policy."""

from perishlot.formulations.common.evaluation import NEGLIGIBLE, Evaluation
from perishlot.formulations.common.limits import check_limit
from perishlot.formulations.cyclic.schedule import edge_notes
from perishlot.formulations.two_warehouse.equations import account
from perishlot.formulations.two_warehouse.instance import Policy, TwoWarehouse


def evaluate(instance: TwoWarehouse, policy: Policy) -> Evaluation:
    """Price a policy by Ghiami's (2.36) or (5.44), for any deterioration rates from 0 up."""
    capacity = instance.own_warehouse.capacity
    own_stock = capacity if policy.own_stock is None else policy.own_stock
    priced = account(
        instance, policy.rented_time, policy.shortage_time, policy.deliveries, own_stock
    )
    quantities = {name: float(value) for name, value in priced.quantities.items()}
    quantities["deliveries"] = policy.deliveries

    checks = [
        check_limit("own_warehouse.capacity", own_stock, capacity, upper=True),
        *instance.schedule.edges(instance.day, quantities["cycle_time"], policy.deliveries),
    ]
    if policy.rented_time > 0:
        full = check_limit("own_warehouse.full_when_renting", own_stock, capacity, upper=False)
        checks += [] if full.met else [full]
    return Evaluation(
        objective=quantities["total_profit" if instance.maximises else "total_cost"],
        quantities=quantities,
        costs={
            party: {kind: float(amount) + 0.0 for kind, amount in amounts.items()}
            for party, amounts in priced.costs.items()
        },
        checks=checks,
        notes=[*_degeneracies(instance, quantities), *edge_notes(checks, instance.time_unit)],
    )


def _degeneracies(instance: TwoWarehouse, quantities: dict[str, float]) -> list[str]:
    """A sentence for each way in which the plan is degenerate."""
    notes = []
    if quantities["stock_time"] < NEGLIGIBLE * quantities["interval"]:
        notes.append(
            "The retailer never holds stock: it serves only the customers who wait for a delivery."
            if instance.retailer.backlog_share
            else "The retailer never holds stock and no customer waits, so nothing is sold."
        )
    if instance.maximises and quantities["total_profit"] < 0:
        notes.append("The plan makes a loss: the model does not offer the choice of not trading.")
    return notes

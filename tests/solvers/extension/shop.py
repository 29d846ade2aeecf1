"""Two shops on whole days: small enough for SCIP to prove at once, and to list every policy."""

import itertools

import perishlot

SHOP = perishlot.BatchProduction(
    time_unit="day",
    deterioration_rate=0.02,
    schedule={"calendar": "days", "max_cycle_time": 12},
    vendor={
        "production_rate": 600,
        "setup_cost": 900,
        "holding_cost": 0.01,
        "deterioration_cost": 1,
    },
    buyers=[
        {"name": name, "demand_rate": demand, "deterioration_cost": 2, **costs}
        for name, demand, costs in (
            ("A", 100, {"ordering_cost": 40, "holding_cost": 0.02}),
            ("B", 35, {"ordering_cost": 55, "holding_cost": 0.03}),
        )
    ],
)


def least(cost, chain=SHOP):
    """The least of the model's cost plus `cost(quantities)`, over every feasible policy."""
    policies = (
        {"cycle_time": days * chain.day, "deliveries": counts}
        for days in range(1, 13)
        for counts in itertools.product([n for n in range(1, 13) if days % n == 0], repeat=2)
    )
    priced = (perishlot.evaluate(chain, policy) for policy in policies)
    return min(each.objective + cost(each.quantities) for each in priced if each.feasible)

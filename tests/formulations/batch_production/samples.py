"""Random batch-production instances and policies, covering every option."""

import math

import perishlot
from perishlot.base.fields import span
from perishlot.formulations.batch_production import BatchProduction, Policy


def random_instance(rng, buyers=None):
    """One to four buyers by default. Some hold stock more cheaply than the vendor."""
    rows = [
        {
            "name": f"B{place + 1}",
            "demand_rate": 10 ** rng.uniform(2, 4.5),
            "ordering_cost": rng.uniform(5, 200),
            "shipping_cost": rng.choice([0, rng.uniform(10, 300)]),
            "unit_shipping_cost": rng.choice([0, rng.uniform(0.1, 2)]),
            "holding_cost": rng.uniform(1, 20),
            "deterioration_cost": rng.uniform(0, 80),
        }
        for place in range(buyers or rng.integers(1, 5))
    ]
    demand = sum(row["demand_rate"] for row in rows)
    speed = demand * (1 + 10 ** rng.uniform(-0.5, 1))
    rate = [0.0, 1e-9, rng.uniform(0.01, 0.3), rng.uniform(0.3, 3), rng.uniform(3, 100)]
    return BatchProduction(
        deterioration_rate=rng.choice(rate, p=[0.15, 0.1, 0.35, 0.2, 0.2]),
        vendor={
            "production_rate": [speed, speed, math.inf, (1.1 * demand, speed)][rng.integers(4)],
            "setup_cost": rng.uniform(100, 5000),
            "holding_cost": rng.uniform(1, 10),
            "deterioration_cost": rng.uniform(0, 50),
        },
        buyers=rows,
        schedule={
            "calendar": str(rng.choice(["continuous", "days"])),
            "common_deliveries": bool(rng.random() < 0.2),
        },
    )


def random_policy(instance, rng):
    """A policy on the instance's calendar, and within capacity."""
    slowest, fastest = span(instance.vendor.production_rate)
    rows = len(instance.buyers)
    for _ in range(1000):
        days = 10 ** rng.uniform(0, math.log10(365))
        counts = range(1, 25)
        if instance.whole_days:
            days = round(days)
            counts = [count for count in range(1, days + 1) if days % count == 0]
        deliveries = rng.choice(counts, size=rows).tolist()
        policy = Policy(
            cycle_time=days * instance.day,
            deliveries=deliveries[:1] * rows if instance.schedule.common_deliveries else deliveries,
            production_rate=rng.uniform(slowest, fastest) if slowest < fastest else fastest,
        )
        if perishlot.evaluate(instance, policy).feasible:
            return policy
    raise AssertionError(f"no policy was found for {instance}")

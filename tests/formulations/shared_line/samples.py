"""Random shared lines, and policies that fit them."""

import math

import numpy as np

import perishlot
from perishlot.formulations.shared_line import Policy, SharedLine


def random_instance(rng, products=None, **fields):
    count = products or int(rng.integers(1, 5))
    schedule = {
        "calendar": str(rng.choice(["continuous", "days"])),
        "common_deliveries": bool(rng.random() < 0.2),
    }
    rows = [_random_product(rng, f"P{place + 1}", count) for place in range(count)]
    return SharedLine(**{"products": rows, "schedule": schedule, **fields})


def _random_product(rng, name, count):
    demand = rng.uniform(200, 3000)
    return {
        "name": name,
        "demand_rate": demand,
        "deterioration_rate": float(rng.choice([0, 1e-6, 0.1, 0.1, 1, 8])),
        "production_rate": math.inf if rng.random() < 0.1 else demand * count * rng.uniform(1.5, 4),
        "setup_cost": rng.uniform(50, 800),
        "setup_time": float(rng.choice([0, rng.uniform(0, 0.01)])) / count,
        "ordering_cost": rng.uniform(5, 60),
        "shipping_cost": float(rng.choice([0, rng.uniform(0, 40)])),
        "unit_shipping_cost": float(rng.choice([0, rng.uniform(0, 1)])),
        "holding_cost": rng.uniform(1, 8),
        "deterioration_cost": rng.uniform(10, 60),
        "vendor_holding_cost": rng.uniform(1, 6),
        "vendor_deterioration_cost": rng.uniform(10, 50),
    }


def random_policy(instance, rng):
    for _ in range(1000):
        days = int(np.exp(rng.uniform(np.log(5), np.log(200))))
        counts = [n for n in range(1, 9) if not instance.whole_days or days % n == 0]
        deliveries = rng.choice(counts, len(instance.products)).tolist()
        if instance.schedule.common_deliveries:
            deliveries = deliveries[:1] * len(deliveries)
        part_day = 0 if instance.whole_days else rng.random()
        policy = Policy(cycle_time=(days + part_day) * instance.day, deliveries=deliveries)
        if perishlot.evaluate(instance, policy).quantities.get("utilization", math.inf) <= 1:
            return policy
    raise AssertionError("no policy fits this line")

"""Random three-echelon instances and policies."""

import perishlot
from perishlot.formulations.three_echelon import Policy, ThreeEchelon


def random_instance(rng):
    """One whose line can supply at least the most frequent deliveries."""
    while True:
        instance = _any_instance(rng)
        if perishlot.evaluate(instance, {"deliveries": instance.schedule.max_deliveries}).feasible:
            return instance


def _any_instance(rng):
    def maybe(low, high):
        return float(rng.uniform(low, high)) if rng.random() < 0.7 else 0.0

    def stock():
        return {
            "unit_cost": float(rng.uniform(2, 20)),
            "holding_cost": float(rng.uniform(0.2, 6)),
            "deterioration_rate": float(rng.choice([0, 0.05, 10 ** rng.uniform(-4, -0.7)])),
        }

    horizon = float(rng.uniform(4, 25))
    ramp_time = horizon * float(rng.choice([0, *rng.uniform(0, 1, 3), 1, 1.5]))
    return ThreeEchelon(
        time_unit="week",
        horizon=horizon,
        discount_rate=float(rng.choice([0, 0.05, 10 ** rng.uniform(-4, -1)])),
        demand={
            "initial_rate": float(rng.uniform(1, 30)),
            "growth_rate": maybe(-1, 2.5) / max(ramp_time, 1),
            "ramp_time": ramp_time,
        },
        raw_material={"ordering_cost": maybe(20, 200), **stock()},
        manufacturer={
            "setup_cost": maybe(20, 200),
            "production_multiple": float(rng.uniform(1.5, 5)),
            **stock(),
        },
        retailer={
            "ordering_cost": float(rng.uniform(30, 400)),
            "backlog_share": float(rng.choice([0, 1, *rng.uniform(0, 1, 2)])),
            "backlog_cost": maybe(1, 20),
            "lost_sale_cost": maybe(5, 40),
            "shortage_ratio": maybe(0.05, 0.6),
            **stock(),
        },
        schedule={"max_deliveries": int(rng.integers(8, 25))},
    )


def random_policy(instance, rng):
    for count in rng.permutation(instance.schedule.max_deliveries).tolist():
        policy = Policy(deliveries=count + 1)
        if perishlot.evaluate(instance, policy).feasible:
            return policy
    raise AssertionError("the line can supply no number of deliveries")

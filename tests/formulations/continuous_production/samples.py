"""Random instances of continuous production, and policies for them."""

import numpy as np

from perishlot.formulations.continuous_production import ContinuousProduction, Policy


def random_instance(rng, buyers=None, **fields):
    count = buyers or int(rng.integers(1, 5))
    variant = rng.choice(["plain", "transit", "fresh"])
    over_rate = rng.random() < 0.4

    def stock_costs():
        return {
            "holding_cost": rng.uniform(1, 8),
            "deterioration_cost": rng.uniform(10, 60),
            "holding_cost_over_rate": rng.uniform(0, 1e4) * over_rate,
            "deterioration_cost_over_rate": rng.uniform(0, 1e5) * over_rate,
        }

    rows = [
        {
            "name": f"B{place + 1}",
            "demand_rate": rng.uniform(200, 3000),
            "ordering_cost": rng.uniform(5, 60),
            "shipping_cost": float(rng.choice([0, rng.uniform(0, 40)])),
            "unit_shipping_cost": float(rng.choice([0, rng.uniform(0, 1)])),
            "transit_time": rng.uniform(0, 0.06) if variant == "transit" else 0,
            **stock_costs(),
        }
        for place in range(count)
    ]
    data = {
        "deterioration_rate": float(rng.choice([0, 1e-6, 0.1, 0.1, 1, 8, 30])),
        "fresh_period": rng.uniform(0.005, 0.08) if variant == "fresh" else 0,
        "transit_borne_by": str(rng.choice(["vendor", "buyer"])),
        "vendor": {"setup_cost": rng.uniform(0, 800), **stock_costs()},
        "buyers": rows,
        "schedule": {"calendar": str(rng.choice(["continuous", "days"]))},
    }
    return ContinuousProduction(**{**data, **fields})


def random_policy(instance, rng):
    days = np.exp(rng.uniform(np.log(1), np.log(60), len(instance.buyers)))
    whole = np.round(days) if instance.whole_days else days
    return Policy(intervals=(whole * instance.day).tolist())

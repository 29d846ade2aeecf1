"""Batch-production instances small enough to list every policy, and the listing."""

import itertools
import math

import numpy as np

import perishlot
from perishlot.base.fields import span
from perishlot.formulations.batch_production import Policy
from perishlot.solvers.checking.assessment import assess

WHOLE_CHAIN = (
    "cycle_time",
    "deterioration_share",
    "utilization",
    "batch_size",
    "production_time",
    "system_stock",
    "waste_rate",
)
PER_BUYER = ("deliveries", "interval", "lot_size", "buyer_stock", "buyer_cost")
BEYOND_EXACT = ("delivery_rate", "vendor_stock", "vendor_cost")


def small_chain(rng, calendar, *, rate_range=False):
    """Two or three buyers, with stock dearer or cheaper than the vendor's, at any load and rate."""
    demands = rng.uniform(200, 5000, rng.integers(2, 4))
    speed = demands.sum() * rng.choice([1.02, 1.2, 2, 10, math.inf])
    if rate_range:
        speed = (demands.sum() * rng.uniform(0.9, 1.5), demands.sum() * rng.uniform(1.6, 5))
    return perishlot.BatchProduction(
        deterioration_rate=float(rng.choice([0, 1e-7, 0.1, 2, 20, 100])),
        vendor={
            "production_rate": speed,
            "setup_cost": rng.uniform(5, 100),
            "holding_cost": rng.uniform(1, 30),
            "deterioration_cost": rng.uniform(0, 5),
        },
        buyers=[
            {
                "name": f"B{place}",
                "demand_rate": demand,
                "ordering_cost": rng.uniform(0.2, 10),
                "shipping_cost": rng.uniform(0, 2),
                "unit_shipping_cost": rng.uniform(0, 1),
                "holding_cost": rng.uniform(1, 80),
                "deterioration_cost": rng.uniform(0, 8),
            }
            for place, demand in enumerate(demands, start=1)
        ],
        schedule={
            "calendar": calendar,
            "common_deliveries": bool(rng.random() < 0.15),
            "max_cycle_time": "16 days",
            "max_deliveries": 8 if calendar == "days" else 3,
        },
    )


def listed_policies(chain):
    """Every policy on whole days; a grid of them where the cycle or the rate is continuous."""
    slowest, fastest = span(chain.vendor.production_rate)
    rates = [fastest] if slowest == fastest else np.linspace(slowest, fastest, 4).tolist()
    most = chain.schedule.max_deliveries
    for days in range(1, 17) if chain.whole_days else np.geomspace(0.2, 16, 16).tolist():
        counts = [n for n in range(1, most + 1) if not chain.whole_days or days % n == 0]
        for deliveries, rate in itertools.product(
            itertools.product(counts, repeat=len(chain.buyers)), rates
        ):
            yield Policy(cycle_time=days * chain.day, deliveries=deliveries, production_rate=rate)


def feasible_policies(chain):
    assessments = (assess(chain, policy) for policy in listed_policies(chain))
    return [assessment for assessment in assessments if assessment.feasible]


def with_random_limits(chain, rng, quantities=WHOLE_CHAIN + PER_BUYER):
    """One to three limits near the values of the free optimum, so that they tend to bind."""
    free = perishlot.solve(chain, "exact")
    if not free.feasible:
        return chain
    limits = {}
    for name in rng.choice(quantities, rng.integers(1, 4), replace=False):
        upper = name == "buyer_cost" or rng.random() < 0.7
        value, owner = free.quantities[name], "limits"
        if isinstance(value, list):
            place = rng.integers(len(value))
            value = value[place]
            owner = f"buyers.B{place + 1}" if rng.random() < 0.7 else owner
        bound = value * (rng.uniform(0.6, 1.05) if upper else rng.uniform(0.95, 1.5))
        if name == "deliveries":
            bound = max(round(bound), 1)
        if name in ("utilization", "buyer_cost"):
            bound = value + (bound - value) / 20
        if name in ("deterioration_share", "utilization"):
            bound = min(bound, 0.99)
        limits[f"{owner}.{'max' if upper else 'min'}_{name}"] = float(bound)
    return chain.with_values(limits)

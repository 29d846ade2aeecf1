"""Tiny instances with every feature, and limits of every kind that bind."""

import numpy as np

import perishlot
from tests.formulations.daily_production.samples import random_instance

UPPER = [
    *("utilization", "batch_size", "load", "day_load", "supply", "waste", "product_waste"),
    *("deterioration_share", "unmet_demand", "vendor_stock", "buyer_stock"),
    *("setups", "deliveries", "day_deliveries", "total_deliveries"),
]
LOWER = [
    *("fill_rate", "batch_size", "load", "day_load", "utilization", "supply"),
    *("setups", "deliveries", "day_deliveries", "total_deliveries"),
]
LIMITS = [f"max_{name}" for name in UPPER] + [f"min_{name}" for name in LOWER]


def limited_instance(seed):
    """Each seed takes the next kind of limit, a little inside what the free optimum has."""
    rng = np.random.default_rng(seed)
    instance = random_instance(rng, int(rng.integers(2, 6)), int(rng.integers(1, 3)))
    changes = {}
    for product in instance.products:
        key = f"products.{product.name}"
        if rng.random() < 0.5:
            changes[f"{key}.production_rate"] = rng.uniform(80, 300)
        if rng.random() < 0.2:
            changes[f"{key}.lost_sale_cost"] = None
    instance = instance.with_values(changes)
    names = [*LIMITS, None, None, None, None]
    names = [names[seed % len(names)], names[rng.integers(len(names))] if seed % 3 == 0 else None]
    if not any(names) or not (free := perishlot.solve(instance, "exact", gap=0.05)).feasible:
        return instance
    return instance.with_values(
        {f"limits.{name}": _inside(name, free.quantities[name[4:]]) for name in names if name}
    )


def _inside(name, values):
    values, counts = np.ravel(values), name.endswith(("setups", "deliveries"))
    if name.startswith("max_"):
        return max(int(values.max()) - 1, 1) if counts else float(0.8 * values.max())
    if counts:
        return int(values.min()) + 1
    least = float(values[values > 0].min()) if values.any() else 0.1
    return (
        min(1.3 * least, (1 + least) / 2)
        if name[4:] in ("fill_rate", "utilization")
        else 1.3 * least
    )

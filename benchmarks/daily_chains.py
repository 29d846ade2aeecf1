"""Seeded chains of shops for daily production."""

import numpy as np

import perishlot
from perishlot.formulations.daily_production import DailyProduction

_WEEK = np.array([0.85, 0.8, 0.85, 0.95, 1.2, 1.45, 0.9])
_OPEN = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat"]


def random_shops(
    buyers: int, products: int, days: int, seed: int = 0, utilization: float = 0.45
) -> perishlot.Instance:
    """Mean demand takes `utilization` of the line. Set-ups grow with the chain, so both matter."""
    random = np.random.default_rng(seed)
    price = random.uniform(0.5, 2.5, products)
    life, decay = random.integers(4, 8, products), random.uniform(0.01, 0.06, products)
    usual = random.uniform(15, 45, products) / price
    setup = buyers * random.uniform(1, 3, products)
    mean = random.lognormal(0, 0.5, (buyers, 1, 1)) * usual[:, None] * np.resize(_WEEK, days)
    demand = (mean * random.lognormal(0, 0.3, mean.shape)).round()
    rate = demand.mean(axis=2).sum(axis=0) * products / utilization
    return DailyProduction.from_dict(
        {
            "horizon": {"start": "2027-03-01", "days": days},
            "products": [
                {
                    "name": f"P{p}",
                    "production_rate": float(rate[p]),
                    "setup_cost": float(setup[p]),
                    "setup_time": 0.1 / products,
                    "deterioration_rate": float(decay[p]),
                    "shelf_life": int(life[p]),
                    "vendor_holding_cost": 0.004 * float(price[p]),
                    "vendor_deterioration_cost": 0.6 * float(price[p]),
                    "holding_cost": 0.01 * float(price[p]),
                    "deterioration_cost": float(price[p]),
                    "lost_sale_cost": 3 * float(price[p]),
                }
                for p in range(products)
            ],
            "buyers": [
                {
                    "name": f"S{b}",
                    "ordering_cost": 5,
                    "shipping_cost": int(random.integers(10, 40)),
                    "transit_time": int(random.random() < 0.2),
                    "delivery_days": _OPEN,
                }
                for b in range(buyers)
            ],
            "demand": [
                {
                    "buyer": f"S{b}",
                    "product": f"P{p}",
                    "quantities": demand[b, p].tolist(),
                    "opening_stock": float(demand[b, p, 0]),
                }
                for b in range(buyers)
                for p in range(products)
            ],
        }
    )

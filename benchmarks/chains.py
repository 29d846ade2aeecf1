"""Seeded vendor-buyer chains of any size, in the ranges of Wong's Table 6.9."""

import numpy as np

import perishlot


def random_chain(buyers: int, seed: int, calendar: str = "days") -> perishlot.Instance:
    """Set-up costs 500 for each buyer, and production runs at twice the demand."""
    rng = np.random.default_rng(seed)
    columns = {
        "demand_rate": rng.uniform(8_600, 48_650, buyers),
        "ordering_cost": rng.uniform(50, 90, buyers),
        "shipping_cost": rng.uniform(100, 200, buyers),
        "holding_cost": rng.uniform(1.5, 2.56, buyers),
        "deterioration_cost": rng.uniform(12, 20, buyers),
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return perishlot.BatchProduction(
        deterioration_rate=0.1,
        schedule={"calendar": calendar},
        vendor={
            "production_rate": 2 * columns["demand_rate"].sum(),
            "setup_cost": 500 * buyers,
            "holding_cost": 1,
            "deterioration_cost": 10,
        },
        buyers=[
            {"name": f"B{place}", **dict(zip(columns, row, strict=True))}
            for place, row in enumerate(rows, start=1)
        ],
    )


def random_line(products: int, seed: int, calendar: str = "days") -> perishlot.Instance:
    """The chain's buyers as products that take turns on a line, which they keep half busy."""
    rates = np.random.default_rng(seed).uniform(0.05, 0.2, products).tolist()
    rows = [
        {
            **buyer,
            "deterioration_rate": rate,
            "production_rate": 2 * products * buyer["demand_rate"],
            "setup_cost": 500,
            "vendor_holding_cost": 1,
            "vendor_deterioration_cost": 10,
        }
        for buyer, rate in zip(random_chain(products, seed).to_dict()["buyers"], rates, strict=True)
    ]
    return perishlot.SharedLine(schedule={"calendar": calendar}, products=rows)


def random_nonstop(buyers: int, seed: int, calendar: str = "days") -> perishlot.Instance:
    """The chain's buyers, served by a line that never stops."""
    return perishlot.ContinuousProduction(
        deterioration_rate=0.1,
        schedule={"calendar": calendar},
        vendor={"setup_cost": 500 * buyers, "holding_cost": 1, "deterioration_cost": 10},
        buyers=random_chain(buyers, seed).to_dict()["buyers"],
    )


def with_binding_waste_limit(chain: perishlot.Instance, share: float = 0.8) -> perishlot.Instance:
    """The chain with its deterioration share capped at a part of the free optimum's."""
    free = perishlot.solve(chain, "exact").quantities["deterioration_share"]
    return chain.with_values({"limits.max_deterioration_share": share * free})

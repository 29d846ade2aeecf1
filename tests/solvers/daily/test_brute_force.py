"""The search and the Pyomo model against a recursion over days that shares no code with them."""

import math
from functools import cache
from itertools import product

import numpy as np
import pytest

import perishlot
from perishlot.solvers.daily import whole

DAYS, SHOPS, RATE, LIFE = 3, 2, 3, 2


def random_data(seed):
    """With no decay and whole demands and limits, some optimum is in whole units."""
    rng = np.random.default_rng(seed)
    milk = {
        "name": "Milk",
        "production_rate": RATE,
        "shelf_life": LIFE,
        "deterioration_rate": 0,
        "case_size": [None, 2][seed % 2],
        "opening_stock": int(rng.integers(3)),
        "opening_age": 1,
        "setup_cost": rng.uniform(0, 4),
        "lost_sale_cost": rng.uniform(4, 9),
    }
    for cost in ("holding_cost", "deterioration_cost"):
        milk |= {cost: rng.uniform(0, 1), f"vendor_{cost}": rng.uniform(0, 1)}
    names = [f"S{shop}" for shop in range(SHOPS)]
    return {
        "model": "daily-production",
        "horizon": {"start": "2027-03-01", "days": DAYS},
        "products": [milk | {"unit_cost": rng.uniform(0, 1)}],
        "buyers": [{"name": name, "ordering_cost": rng.uniform(0, 3)} for name in names],
        "demand": [
            {"buyer": name, "product": "Milk", "quantities": rng.integers(0, 4, DAYS).tolist()}
            for name in names
        ],
        "limits": [{}, {"max_day_deliveries": 1}, {"max_load": 2}, {"max_day_load": 2}][seed // 2],
    }


def least_cost(data):
    """Try every batch, lot, age and write-off. With a life of two days, a stock is one number."""
    milk, limits = data["products"][0], data["limits"]
    most = limits.get("max_load", math.inf)

    def evenings(fresh, old, owner):
        """Each stock that may be kept, with the cost of keeping it and writing off the rest."""
        hold, waste = milk[f"{owner}holding_cost"], milk[f"{owner}deterioration_cost"]
        return [(kept, hold * kept + waste * (old + fresh - kept)) for kept in range(fresh + 1)]

    def at_shop(shop, day, stock, fresh, old):
        wanted = data["demand"][shop]["quantities"][day]
        short_of_old = max(wanted - stock - old, 0)
        cost = milk["lost_sale_cost"] * max(short_of_old - fresh, 0)
        cost += data["buyers"][shop]["ordering_cost"] * (fresh + old > 0)
        left = evenings(max(fresh - short_of_old, 0), max(stock + old - wanted, 0), "")
        return [(kept, cost + more) for kept, more in left]

    def dispatches(made, stock):
        lots = product(range(made + 1), range(stock + 1))
        lots = [x for x in lots if sum(x) % (milk["case_size"] or 1) == 0 and sum(x) <= most]
        for sent in product(lots, repeat=SHOPS):
            fresh, old = map(sum, zip(*sent, strict=True))
            fits = sum(map(any, sent)) <= limits.get("max_day_deliveries", math.inf)
            fits &= fresh + old <= limits.get("max_day_load", math.inf)
            if fits and fresh <= made and old <= stock:
                yield sent, made - fresh, stock - old

    @cache
    def onwards(day, vendor, shops):
        if day == DAYS:
            return 0
        least = math.inf
        for made in range(RATE + 1):
            making = milk["setup_cost"] * (made > 0) + milk["unit_cost"] * made
            for sent, *left in dispatches(made, vendor):
                sites = [at_shop(shop, day, shops[shop], *sent[shop]) for shop in range(SHOPS)]
                for night in product(evenings(*left, "vendor_"), *sites):
                    kept, costs = zip(*night, strict=True)
                    least = min(least, making + sum(costs) + onwards(day + 1, kept[0], kept[1:]))
        return least

    return onwards(0, milk["opening_stock"], (0,) * SHOPS)


@pytest.mark.parametrize(
    ("seed", "by_tree"), [(0, True), (1, False), (3, False), (4, False), (6, False)]
)
def test_every_route_proves_the_optimum_of_brute_force(seed, by_tree, monkeypatch):
    if by_tree:
        monkeypatch.setattr(whole, "_FEW_PATHS", 0)
    data = random_data(seed)
    instance, optimum = perishlot.load(data), pytest.approx(least_cost(data), rel=2e-6)
    results = [perishlot.solve(instance, method) for method in ("highs", "exact")]
    assert [(each.status, each.objective) for each in results] == [("optimal", optimum)] * 2

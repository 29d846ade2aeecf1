"""Two shops and two products, to be given demand, stock and plans in tables."""

import perishlot
from tests.tables.samples import write

_COSTS = {"setup_cost": 20, "deterioration_rate": 0.01, "production_rate": 500}
_COSTS |= {"vendor_holding_cost": 0.01, "vendor_deterioration_cost": 1}
_COSTS |= {"holding_cost": 0.02, "deterioration_cost": 1}
HEAD = {
    "model": "daily-production",
    "horizon": {"start": "2027-03-01", "days": 3},
    "products": [
        {"name": "Milk", "shelf_life": 5, "case_size": 6, **_COSTS},
        {"name": "Cream", **_COSTS},
    ],
    "buyers": [{"name": "Café", "ordering_cost": 5}, {"name": "Deli", "ordering_cost": 7}],
}
DEMAND = [
    {"buyer": "Café", "product": "Milk", "quantities": [12, 0, 18]},
    {"buyer": "Deli", "product": "Cream", "quantities": [1.5, 2, 3]},
]
DAIRY = perishlot.load({**HEAD, "demand": DEMAND})


def long(days=("2027-03-01", "2027-03-02", "2027-03-03"), header="date,buyer,product,quantity"):
    rows = (
        f"{day},{row['buyer']},{row['product']},{row['quantities'][place]}"
        for place, day in enumerate(days)
        for row in DEMAND
    )
    return "\n".join([header, *rows]) + "\n"


def wide(days="Mon,Tue,Wed"):
    return f"Buyer,Product,{days}\nCafé,Milk,12,0,18\nDeli,Cream,1.5,2,3\n"


def with_demand(folder, content, overrides=None, **options):
    return perishlot.load(HEAD, overrides, demand=write(folder, content, "demand.csv"), **options)

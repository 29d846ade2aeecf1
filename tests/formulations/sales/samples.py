"""A small chain with no demand, and tables of its sales."""

from datetime import date, timedelta

MONDAY = date(2027, 3, 1)
WEEK = [40, 35, 35, 40, 60, 80, 20]


def chain(buyers=("Deli",), days=7, **product):
    milk = {
        "name": "Milk",
        "production_rate": 1000,
        "setup_cost": 30,
        "deterioration_rate": 0.03,
        "shelf_life": 5,
        "vendor_holding_cost": 0.01,
        "vendor_deterioration_cost": 0.8,
        "holding_cost": 0.02,
        "deterioration_cost": 1.5,
        "lost_sale_cost": 4,
    }
    return {
        "model": "daily-production",
        "horizon": {"start": MONDAY, "days": days},
        "products": [{key: value for key, value in (milk | product).items() if value is not None}],
        "buyers": [
            {"name": name, "ordering_cost": 6 + 9 * place} for place, name in enumerate(buyers)
        ],
    }


def sales(buyer="Deli", days=range(-56, 0), size=1.0, product="Milk"):
    """The same week again and again. Day 0 is `MONDAY`."""
    return [
        {
            "date": MONDAY + timedelta(day),
            "buyer": buyer,
            "product": product,
            "quantity": size * WEEK[day % 7],
        }
        for day in days
    ]

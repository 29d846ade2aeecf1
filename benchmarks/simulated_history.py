"""Write the bundled history of a made-up creamery: every figure in it is drawn at random.

python -m benchmarks.simulated_history
"""

import csv
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "data" / "tables"
FIRST, WEEKS = date(2026, 10, 12), 20
HOLIDAYS = (date(2026, 12, 25), date(2027, 1, 1))
WEEK = (0.9, 0.8, 0.8, 0.95, 1.3, 1.6, 0.65)
SIZES = {"Market": 120, "Deli": 45, "Hilltop": 20, "Quay": 35}
OPENS = {"Quay": date(2026, 11, 23)}
SHARES = {"Milk": 1.0, "Yoghurt": 0.4}
RATES = {"Milk": 0.02, "Yoghurt": 0.01}
WARM_SITE = "Hilltop"
"""Its stock decays three times as fast."""


def days(weeks: int) -> Iterator[tuple[date, str, str, float]]:
    """Each day of the last weeks on which a shop was there, with its mean demand."""
    for count in range(7 * (WEEKS - weeks), 7 * WEEKS):
        day = FIRST + timedelta(count)
        for shop, size in SIZES.items():
            if day >= OPENS.get(shop, FIRST):
                for product, share in SHARES.items():
                    yield day, shop, product, size * share * WEEK[day.weekday()]


def sales(random: np.random.Generator) -> Iterator[list[object]]:
    yield ["date", "buyer", "product", "quantity", "out_of_stock"]
    for day, shop, product, mean in days(WEEKS):
        is_closed = day in HOLIDAYS or (shop == "Deli" and day.weekday() == 6)
        ran_out = not is_closed and random.random() < 0.02
        sold = random.poisson(mean * random.gamma(40, 1 / 40) * (0.5 if ran_out else 1))
        yield [day, shop, product, 0 if is_closed else sold, 0.5 if ran_out else 0]


def waste(random: np.random.Generator) -> Iterator[list[object]]:
    yield ["date", "site", "product", "stock", "waste"]
    for day, shop, product, mean in days(8):
        stock, rate = random.poisson(mean), RATES[product] * (3 if shop == WARM_SITE else 1)
        if shop != "Quay" or day >= FIRST + timedelta(7 * WEEKS - 3):  # It has only begun to count.
            yield [day, shop, product, stock, random.binomial(stock, -np.expm1(-rate))]


def main() -> None:
    random = np.random.default_rng(0)
    for name, rows in (("simulated-sales", sales(random)), ("simulated-waste", waste(random))):
        with (FOLDER / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()

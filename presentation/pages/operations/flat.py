"""A daily plan as one table, for CSV."""

import math

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.operations import Operations
from perishlot.presentation.page import Column
from perishlot.presentation.pages.operations.figures import (
    lots_as_packed,
    packing,
    ratio,
    settled,
    summed,
)


def all_by_day(plan: Operations) -> list[Column]:
    """Every daily figure as one table, with a column for each date and one for the `item`."""
    rows = np.lexsort((plan.product, plan.buyer)).tolist()
    buyers = [plan.buyers[plan.buyer[row]] for row in rows]
    products = [plan.products[plan.product[row]] for row in rows]
    units = packing(plan)
    labels: list[tuple[str, str | None, str | None, str | None]] = [
        ("dispatch", buyer, product, units[plan.product[row]])
        for row, buyer, product in zip(rows, buyers, products, strict=True)
    ]
    blocks = [lots_as_packed(plan)[rows]]

    def total(by_row: Floats) -> Floats:
        return summed(by_row, plan.product, plan.products)

    for item, unit, values in (
        ("production", "units", plan.production),
        ("sold", "units", total(plan.sold)),
        ("unmet_demand", "units", total(plan.unmet)),
        ("decayed_in_stock", "units", total(plan.decayed) + plan.vendor_decayed),
        ("written_off", "units", total(plan.written_off) + plan.vendor_written_off),
        ("mean_age_at_sale", "days", ratio(total(plan.sold_age), total(plan.sold))),
    ):
        labels += [(item, None, product, unit) for product in plan.products]
        blocks.append(values)
    labels += [(item, None, None, None) for item in ("deliveries", "load", "utilization")]
    blocks += [plan.delivered.sum(axis=0), plan.load.sum(axis=0), plan.utilization]
    keys = ("item", "buyer", "product", "unit")
    days = zip(plan.dates, settled(np.vstack(blocks)).T.tolist(), strict=True)
    return [
        *(Column(key, values) for key, values in zip(keys, zip(*labels, strict=True), strict=True)),
        *(Column(day.isoformat(), list(map(_plain, values))) for day, values in days),
    ]


def _plain(value: float) -> float | None:
    return None if math.isnan(value) else int(value) if value.is_integer() else value

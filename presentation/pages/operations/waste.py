"""The sheets of what a daily plan sells and wastes."""

import math

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.common.operations import Operations
from perishlot.presentation.page import Column, Table
from perishlot.presentation.pages.operations.columns import amounts, by_day, shares
from perishlot.presentation.pages.operations.figures import (
    ratio,
    settled,
    stocks,
    style_for,
    summed,
)


def waste_by_product(plan: Operations) -> Table:
    def total(by_row: Floats) -> Floats:
        return summed(by_row.sum(axis=1), plan.product, plan.products)

    decayed = total(plan.decayed) + plan.vendor_decayed.sum(axis=1) + plan.road_waste
    written_off = total(plan.written_off) + plan.vendor_written_off.sum(axis=1)
    columns = [
        Column("product", plan.products, "text"),
        amounts("sold", total(plan.sold)),
        amounts("unmet_demand", total(plan.unmet)),
        amounts("decayed", decayed),
        amounts("written_off", written_off),
        shares("share_wasted", ratio(decayed + written_off, plan.supply)),
        _ages(total(plan.sold_age), total(plan.sold)),
        Column("shelf_life_in_days", plan.shelf_life),
    ]
    return Table("Waste and age at sale, in units", columns)


def waste_by_buyer(plan: Operations) -> Table:
    def total(by_row: Floats) -> Floats:
        return summed(by_row.sum(axis=1), plan.buyer, plan.buyers)

    columns = [
        Column("buyer", plan.buyers, "text"),
        amounts("sold", total(plan.sold)),
        amounts("unmet_demand", total(plan.unmet)),
        amounts("decayed", total(plan.decayed)),
        amounts("written_off", total(plan.written_off)),
        _ages(total(plan.sold_age), total(plan.sold)),
    ]
    return Table("Waste and age by buyer, in units", columns, glance=0)


def _ages(ages: Floats, sold: Floats) -> Column:
    means = [None if math.isnan(each) else each for each in ratio(ages, sold).tolist()]
    return Column("mean_age_at_sale_in_days", means, "tenths")


def write_offs(plan: Operations) -> Table:
    """Only the stocks that have any. Some are of stock that is still good, but will not sell."""
    sites, products, rows = stocks(plan)
    units = settled(np.vstack([plan.vendor_written_off, plan.written_off[rows]]))
    shown = np.flatnonzero(units.any(axis=1)).tolist()
    columns = [
        Column("site", [sites[each] for each in shown], "text"),
        Column("product", [products[each] for each in shown], "text"),
        *by_day(plan, units[shown], style_for(units)),
    ]
    return Table("Write-offs, in units at the end of each day", columns, glance=0, labels=2)

"""Where each price starts, and how far it moves for a unit of slope. This affects only speed."""

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.relaxation import Relaxation


def first_prices(relaxation: Relaxation) -> Floats:
    """A lot of the vendor's starts about as dear as a fresh batch, or every sale would take it."""
    setting, prices = relaxation.setting, np.zeros(relaxation.size)
    n, opening, limits = setting.network, setting.opening, setting.limits
    product, units = opening.product[: opening.vendor_count], opening.units[: opening.vendor_count]
    demand = n.by_product(opening.net_demand).sum(axis=1)[product]
    fresh = n.unit_cost[product] + relaxation.tariff.unit_money[product]
    lot, row, _ = limits.terms(limits.measures.drawn)
    prices[row] = ((relaxation.leftovers.lot_cost + fresh) * (units < demand))[lot]
    return prices


def price_scales(relaxation: Relaxation) -> Floats:
    """A price that many sales feel moves slowly, and one that is not to be used has 0."""
    t, setting = relaxation.tariff, relaxation.setting
    n, limits, m = setting.network, setting.limits, setting.limits.measures
    unit = t.unit_money

    # How much each measure gives way to a unit on its price.
    give, sales = np.zeros(m.count), n.demand.mean(axis=1) / unit[n.product]
    give[m.made] = (t.ages * n.by_product(sales))[:, None]
    give[m.drawn] = (t.ages * n.by_product(sales))[setting.opening.product[: len(m.drawn)]]
    give[m.load] = t.waits * n.by_buyer(sales * n.unit_load[n.product] ** 2)[:, None]
    decay = 1 - np.minimum(n.survival, n.vendor_survival[n.product])
    give[m.waste] = n.by_product(sales * decay**2) * n.days * t.ages
    give[m.unmet] = sales * n.days
    give[m.set_up] = 1 / (n.by_product(sales * unit[n.product] ** 2) + 1e-12)[:, None]
    trip = n.by_buyer(sales * unit[n.product] ** 2) + 2 * setting.delivery_cost.mean(axis=1)
    give[m.delivered] = 1 / (trip + 1e-12)[:, None]
    total = totals(limits.row, limits.weight**2 * give[limits.place], len(limits.side))

    scale = np.zeros(relaxation.size)
    own, of_deliveries = relaxation.split(scale)
    priced = limits.priced & (total > 0)
    if t.cut.any():  # A path that is not followed has no known waste, and loses no sale.
        priced[limits.row[np.isin(limits.place, m.unmet) | (limits.row == limits.share_row)]] = (
            False
        )
    own[priced] = 1 / total[priced]
    if len(of_deliveries):
        of_sale = unit[t.product] / np.where(t.demand > 0, t.demand, np.inf)
        of_deliveries[:] = of_sale * np.tile(t.may_have_left, len(t.row) // t.buyers)
    return scale

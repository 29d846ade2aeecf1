"""A problem that stands in for the real one where set-ups are chosen. No bound comes from it."""

import numpy as np

from perishlot.formulations.common.limits import Limit
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.rows import Product
from perishlot.solvers.daily.setting import Setting

_SALES = 5000
_LEAST_BUYERS = 25
_WORTHWHILE = 3
_OF_ALL_BUYERS = {"day_load", "day_deliveries", "total_deliveries", "supply", "waste"}


def stand_in_for(setting: Setting) -> Setting | None:
    """Fewer buyers, if there are many, and room on the line for rounding up to whole cases."""
    n, sample = setting.network, _sample_of(setting)
    rounding = float(n.unit_time[n.product] @ (setting.case_size * n.demand.any(axis=1))) / 2
    if not rounding:
        return sample
    most = min([1, *(x.bound for x in setting.stated if x[:2] == ("utilization", True))])
    room = Limit("utilization", True, max(most - rounding, most / 2), None, "room for cases")
    base = sample or setting
    return Setting(base.instance, [*base.stated, room], base.may_leave if base.days_given else None)


def _sample_of(setting: Setting) -> Setting | None:
    """Some buyers and a vendor shrunk to match, unless that saves little or misses a product."""
    n, instance = setting.network, setting.instance
    buyers = len(instance.buyers)
    count = max(_SALES * buyers // n.demand.size, _LEAST_BUYERS)
    if count * _WORTHWHILE > buyers:
        return None
    demand = n.demand.sum(axis=1)
    size = n.by_buyer(demand * setting.night_cost) / (setting.delivery_cost.mean(axis=1) + 1e-9)
    order = np.lexsort((size, n.transit_time))
    chosen = np.sort(order[((np.arange(count) + 0.5) * buyers / count).astype(np.int64)])
    rows = np.isin(n.buyer, chosen)
    whole = n.by_product(demand)
    shares = np.where(whole > 0, n.by_product(demand * rows), 1) / np.where(whole > 0, whole, 1)
    if not shares.all():
        return None
    smaller: DailyProduction = instance.model_copy(
        update={
            "buyers": tuple(instance.buyers[buyer] for buyer in chosen),
            "demand": tuple(instance.demand[row] for row in np.flatnonzero(rows)),
            "products": tuple(map(_shrunk, instance.products, shares.tolist())),
        }
    )

    def scaled(limit: Limit) -> Limit:
        by_product = instance.quantity(limit.quantity).over[:1] == ("products",)
        if by_product and limit.quantity != "setups":
            share = shares.mean() if limit.member is None else shares[limit.member]
        else:
            share = count / buyers if limit.quantity in _OF_ALL_BUYERS else 1
        return limit._replace(bound=limit.bound * share)

    limited = {limit.quantity for limit in setting.stated}
    stated = [scaled(limit) for limit in smaller.stated_limits() if limit.quantity in limited]
    days = setting.may_leave[chosen] if setting.days_given else None
    return Setting(smaller, stated, days)


def _shrunk(product: Product, share: float) -> Product:
    def times(values: float | tuple[float, ...] | None) -> float | tuple[float, ...] | None:
        if isinstance(values, tuple):
            return tuple(value * share for value in values)
        return values and values * share

    fields = ("production_rate", "setup_cost", "opening_stock")
    return product.model_copy(update={field: times(getattr(product, field)) for field in fields})

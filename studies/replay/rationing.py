"""Fit a morning's wishes to the line, the trucks, the stock and whole cases."""

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.daily_production.instance import DailyProduction
from perishlot.formulations.daily_production.network import Network, sum_by

_ROUNDING = 1e-6


class Rations:
    def __init__(self, instance: DailyProduction) -> None:
        self._n = n = Network.of(instance)
        self._case, self._load = n.case_size[n.product], n.unit_load[n.product]
        self._size = np.where(self._case > 0, self._case, 1)
        limits = instance.stated_limits()

        def bounds(name: str, count: int) -> Floats:
            upper = name.startswith("max_")
            own, tighter = np.full(count, np.inf if upper else 0.0), np.fmin if upper else np.fmax
            for limit in (limit for limit in limits if limit.name == name):
                where = slice(None) if limit.member is None else limit.member
                own[where] = tighter(own[where], limit.bound)
            return own

        buyers, products = len(instance.buyers), len(instance.products)
        self._loads = bounds("min_load", buyers), bounds("max_load", buyers)
        self._batches = bounds("min_batch_size", products), bounds("max_batch_size", products)
        self._day_load = bounds("max_day_load", 1)
        self._line_time = min(float(bounds("max_utilization", 1)[0]), 1)

    def of_line(self, wanted: Floats, planned: Floats) -> Floats:
        """What was planned comes first, and any more shares the time that is left."""
        n = self._n
        wanted = np.where(wanted > 0, np.clip(wanted, *self._batches), 0)
        spare = max(self._line_time - float(n.setup_time @ (wanted > 0)), 0)
        first, made = np.minimum(wanted, planned), np.zeros(len(wanted))
        for part in (first, wanted - first):
            time = float(n.unit_time @ part)
            made += part * np.where(n.unit_time > 0, spare / time if time > spare else 1, 1)
            spare = max(spare - time, 0)
        return made

    def of_trucks(self, lots: Floats) -> Floats:
        """In whole cases, and within the limits on loads."""
        buyer, (least, most) = self._n.buyer, self._loads
        if least.any():
            load = self._n.by_buyer(lots * self._load)
            lots = lots * np.maximum(least / np.where(load > 0, load, np.inf), 1)[buyer]
        lots = np.where(self._case > 0, self._size * np.ceil(lots / self._size - _ROUNDING), lots)
        lots = self._within(lots, self._load, buyer, most)
        return self._within(lots, self._load, np.zeros_like(buyer), self._day_load)

    def of_stock(self, lots: Floats, stock: Floats) -> Floats:
        return self._within(lots, np.ones(len(lots)), self._n.product, stock)

    def worth_sending(self, lots: Floats) -> Floats:
        """Whole cases only, and no delivery below its least load."""
        lots = self._rounded_down(lots)
        enough = self._n.by_buyer(lots * self._load) >= self._loads[0] * (1 - 1e-9)
        sent: Floats = lots * enough[self._n.buyer]
        return sent

    def _rounded_down(self, lots: Floats) -> Floats:
        return np.where(self._case > 0, self._size * np.floor(lots / self._size + _ROUNDING), lots)

    def _within(self, lots: Floats, weight: Floats, group: Integers, most: Floats) -> Floats:
        """Cut each group's lots by one share. Cases then go to the largest remainders."""
        totals = sum_by(group, lots * weight, len(most))
        over = totals > most * (1 + 1e-9)
        if not over.any():
            return lots
        share = np.where(over, most / np.where(over, totals, 1), 1)
        fair = lots * np.where(weight > 0, share[group], 1)
        cut = self._rounded_down(fair)
        room = most - sum_by(group, cut * weight, len(most))
        remainders = (fair - cut) / self._size
        for row in np.argsort(-remainders, kind="stable")[
            : (remainders > _ROUNDING).sum()
        ].tolist():
            if (case := self._case[row] * weight[row]) <= room[group[row]] * (1 + 1e-9):
                cut[row] += self._case[row]
                room[group[row]] -= case
        return cut

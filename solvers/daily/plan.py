"""A plan as amounts on paths, and the policy that carries it out."""

from functools import cached_property

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.network import NO_EXPIRY
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.paths import WRITTEN_OFF, Paths, figures, limit_terms, measured
from perishlot.solvers.daily.setting import Setting


class Plan:
    """The units that start on each path, with the set-ups and deliveries that are paid for."""

    def __init__(
        self, setting: Setting, paths: Paths, units: Floats, set_up: Flags, delivered: Flags
    ) -> None:
        self.setting, self.paths, self.units = setting, paths, units
        self.set_up, self.delivered = set_up, delivered
        self._unit = figures(setting, paths)

    @classmethod
    def empty(cls, setting: Setting) -> "Plan":
        paths = Paths.of(product=np.zeros(0, dtype=np.int64))
        off = (np.zeros_like(flags) for flags in (setting.may_set_up, setting.may_leave))
        return cls(setting, paths, np.zeros(0), *off)

    @classmethod
    def joined(cls, parts: "list[Plan]") -> "Plan":
        return cls(
            parts[0].setting,
            Paths.joined([part.paths for part in parts]),
            np.concatenate([part.units for part in parts]),
            np.logical_or.reduce([part.set_up for part in parts]),
            np.logical_or.reduce([part.delivered for part in parts]),
        )

    def of_buyers(self, buyers: Flags) -> "Plan":
        """The part that goes to these buyers, with no set-ups."""
        row = self.paths.row
        own = (row >= 0) & buyers[self.setting.network.buyer[row]]
        flags = np.zeros_like(self.set_up), self.delivered & buyers[:, None]
        return Plan(self.setting, self.paths.take(own), self.units[own], *flags)

    def trimmed(self) -> "Plan":
        """Without the set-ups and deliveries that nothing uses, unless a limit counts them."""
        if not self.setting.limits.wants_empties:
            self.set_up, self.delivered = self._in_use()
        return self

    def _in_use(self) -> tuple[Flags, Flags]:
        n, paths = self.setting.network, self.paths
        set_up, delivered = np.zeros_like(self.set_up), np.zeros_like(self.delivered)
        made, ships = paths.is_made, paths.leaves >= 0
        set_up[paths.product[made], paths.start[made] % n.days] = True
        delivered[n.buyer[paths.row[ships]], paths.leaves[ships]] = True
        return set_up, delivered

    @property
    def cost(self) -> float:
        setting = self.setting
        fixed = setting.network.setup_cost[self.set_up].sum()
        fixed += setting.delivery_cost[self.delivered].sum() + setting.opening.road_cost
        return float(fixed + self._unit.cost @ self.units)

    @cached_property
    def usage(self) -> Floats:
        """What it takes of each row of the limits."""
        limits, m = self.setting.limits, self.setting.limits.measures
        path, place, amount = measured(self.setting, self.paths, self._unit)
        amounts = totals(place, amount * self.units[path], m.count)
        amounts[m.set_up], amounts[m.delivered] = self.set_up, self.delivered
        return limits.usage(amounts)

    def by_buyer(self, rows: Integers) -> tuple[Floats, Floats]:
        """What each buyer's part costs, and what it takes of these rows of the limits."""
        setting, limits, count = self.setting, self.setting.limits, len(self.delivered)
        buyer = np.r_[setting.network.buyer, count][self.paths.row]
        costs = totals(buyer, self._unit.cost * self.units, count + 1)[:count]
        path, row, amount = limit_terms(setting, self.paths, self._unit)
        trip, trip_row, weight = limits.terms(limits.measures.delivered[self.delivered])
        buyer = np.r_[buyer[path], np.nonzero(self.delivered)[0][trip]]
        column = np.full(len(limits.side), len(rows))
        column[rows] = np.arange(len(rows))
        usage = np.zeros((count + 1, len(rows) + 1))
        amounts = np.r_[amount * self.units[path], weight]
        np.add.at(usage, (buyer, column[np.r_[row, trip_row]]), amounts)
        return costs + (setting.delivery_cost * self.delivered).sum(axis=1), usage[:-1, :-1]

    def decisions(self) -> Decisions:
        n, paths, units = self.setting.network, self.paths, self.units
        products, rows = len(n.unit_cost), len(n.buyer)

        def table(
            which: Flags, line: Integers, day: Integers, amount: Floats, lines: int
        ) -> Floats:
            cells = (line * n.days + day % n.days)[which]
            return totals(cells, amount[which], lines * n.days).reshape(lines, n.days)

        shipped, ships = units * self._unit.shipped, paths.leaves >= 0
        lots = table(ships, paths.row, paths.leaves, shipped, rows)
        case = self.setting.case_size[:, None]
        whole = np.where(case > 0, case * np.round(lots / np.where(case > 0, case, 1)), lots)
        shipped = shipped * (whole / np.where(lots > 0, lots, 1))[paths.row, paths.leaves]
        dumped, gone, at_vendor = paths.fate == WRITTEN_OFF, units * self._unit.ended, paths.row < 0
        set_up, delivered = self._in_use()
        return Decisions(
            production=table(paths.is_made, paths.product, paths.start, units, products),
            lots=whole,
            lot_ages=self._lot_ages(shipped),
            write_offs=table(dumped & ~at_vendor, paths.row, paths.end, gone, rows),
            vendor_write_offs=table(dumped & at_vendor, paths.product, paths.end, gone, products),
            empty_deliveries=np.argwhere(self.delivered & ~delivered),
            empty_setups=np.argwhere(self.set_up & ~set_up),
        )

    def _lot_ages(self, shipped: Floats) -> Floats:
        """Ages matter only to a product that expires."""
        n, paths = self.setting.network, self.paths
        aged = (shipped > 0) & (n.shelf_life[paths.product] < NO_EXPIRY)
        age = paths.vendor_nights + np.r_[self.setting.opening.age, 0][paths.opening_lot]
        shape = (*n.demand.shape, n.ages)
        cells = np.ravel_multi_index((paths.row[aged], paths.leaves[aged], age[aged]), shape)
        distinct, group = np.unique(cells, return_inverse=True)
        units = totals(group, shipped[aged], len(distinct))
        return np.column_stack([*np.unravel_index(distinct, shape), units])

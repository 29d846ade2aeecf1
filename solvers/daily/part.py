"""A part of the problem: some buyers, with the room and the stock that the others leave them."""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.limits import totals
from perishlot.solvers.daily.plan import Plan


class Part(NamedTuple):
    buyers: Flags
    room: Floats
    """The side of each row of the limits."""
    stock: Floats
    """The units of each opening lot."""

    @classmethod
    def beside(cls, buyers: Flags, others: Plan) -> "Part":
        limits, opening = others.setting.limits, others.setting.opening
        room = np.where(np.r_[buyers, True][limits.owner], limits.side, np.inf)
        return cls(buyers, room, opening.units).less(others)

    def less(self, plan: Plan) -> "Part":
        lot = plan.paths.opening_lot
        drawn = totals(lot[lot >= 0], plan.units[lot >= 0], len(self.stock))
        return Part(self.buyers, self.room - plan.usage, np.maximum(self.stock - drawn, 0))

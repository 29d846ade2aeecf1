"""The cost that both methods minimise."""

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.shared_line import SharedLine
from perishlot.formulations.shared_line.equations import Line


def product_costs(line: Line, cycle_time: float | Floats, deliveries: Integers) -> Floats:
    """Wong's (7.4); infinite where a batch would not fit in the cycle even on a line of its own."""
    with np.errstate(all="ignore"):
        account = line.account(cycle_time, deliveries)
        cost = account.product_cost
        return np.where(account.runs & np.isfinite(cost), cost, np.inf)


def require_own_counts(instance: SharedLine) -> None:
    if instance.schedule.common_deliveries and len(instance.products) > 1:
        raise NotApplicableError(
            "it gives each product its own count, and schedule.common_deliveries is set"
        )

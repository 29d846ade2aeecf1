"""The exact quantities and costs of a policy for a shared line."""

import numpy as np

from perishlot.formulations.common.evaluation import Evaluation
from perishlot.formulations.common.limits import check_limit
from perishlot.formulations.cyclic.cycle import check_cycle
from perishlot.formulations.cyclic.schedule import edge_notes
from perishlot.formulations.shared_line.equations import Line
from perishlot.formulations.shared_line.instance import PER_PRODUCT, Policy, SharedLine


def evaluate(instance: SharedLine, policy: Policy) -> Evaluation:
    """Price a policy by Wong's (7.4) and (7.5), for any deterioration rates from 0 up."""
    deliveries = np.array(policy.deliveries, dtype=np.int64)
    account = Line.of(instance).account(policy.cycle_time, deliveries)
    utilization, total_cost = account.utilization.sum(), float(account.product_cost.sum())
    checks = [
        check_limit("capacity", utilization, 1, upper=True),
        *check_cycle(instance, policy.cycle_time, deliveries),
    ]
    return Evaluation(
        objective=total_cost,
        quantities={
            "cycle_time": policy.cycle_time,
            **{quantity.name: getattr(account, quantity.name) for quantity in PER_PRODUCT},
            "delivery_rate": account.delivery_rate.sum(),
            "utilization": utilization,
            "waste_rate": account.waste_rate.sum(),
            "deterioration_share": account.waste_rate.sum() / account.output.sum(),
            "buyer_cost": account.buyer_cost.sum(),
            "vendor_cost": account.vendor_cost.sum(),
            "total_cost": total_cost,
        },
        costs={
            "vendor": {kind: cost.sum() for kind, cost in account.vendor_costs.items()},
            "buyer": {kind: cost.sum() for kind, cost in account.buyer_costs.items()},
        },
        checks=checks,
        notes=edge_notes(checks, instance.time_unit),
    )

"""Classic cost minimisation, with the parameters that Ghiami's Theorems 1 and 2 derive (4.4)."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.base.fields import span
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.priced_production import PricedProduction
from perishlot.formulations.priced_production.equations import Plans, demand_at, idle_share
from perishlot.solvers.heuristics.priced_production.grid import search
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# Beyond this, neighbours on the grid differ in cost by less than rounding.
_REFINEMENTS = 16


@dataclass(frozen=True)
class ClassicCosts:
    """The parameters of a model that knows no price: s, c, h, h_d, h_b and h_l."""

    setup_cost: float
    unit_cost: float
    holding_cost: float
    deterioration_cost: float
    backlog_cost: float
    lost_sale_cost: float

    @classmethod
    def of(cls, firm: PricedProduction, *, explicit: bool) -> Self:
        """(4.41) to (4.43) if production is paid for explicitly, or else (4.37) to (4.39)."""
        (lowest, price), alpha, beta = span(firm.price), firm.discount_rate, firm.backlog_share
        if lowest < price:
            raise NotApplicableError("a cost model has no revenue to set a price by; fix the price")
        if beta == 1 and firm.backlog_discount:
            raise NotApplicableError(
                "the theorems charge the discount through lost sales, so they have no lost-sale "
                "cost for a backlog_share of 1 with a backlog_discount"
            )
        hidden = 0.0 if explicit else firm.unit_cost
        discount = firm.backlog_discount * float(idle_share(firm, price))
        per_lost_sale = discount * beta / (1 - beta) if beta < 1 else 0.0
        return cls(
            setup_cost=firm.setup_cost,
            unit_cost=firm.unit_cost - hidden,
            holding_cost=firm.holding_cost + alpha * hidden,
            deterioration_cost=firm.disposal_cost + hidden,
            backlog_cost=firm.backlog_cost + alpha * (price - hidden - firm.deposit - discount),
            lost_sale_cost=firm.lost_sale_cost + price - hidden + per_lost_sale,
        )

    def cost(self, plans: Plans) -> Floats:
        """The annuity stream of (4.32) to (4.35), the set-ups and any explicit production."""
        flows = plans.flows
        return (
            self.setup_cost * flows.setups
            + self.unit_cost * flows.made
            + self.holding_cost * flows.held
            + self.deterioration_cost * flows.spoilt
            + self.backlog_cost * flows.owed
            + self.lost_sale_cost * flows.lost
        )


def minimise(problem: Problem[PricedProduction], classic: ClassicCosts) -> Outcome:
    """The cheapest policy. It claims the profit that the theorem implies: a constant less cost."""
    firm, price = problem.instance, span(problem.instance.price)[1]
    policy = search(problem, lambda plans: -classic.cost(plans), _REFINEMENTS)
    with np.errstate(all="ignore"):
        cost = float(classic.cost(Plans.of(firm, policy)))
    margin = (price - firm.unit_cost + classic.unit_cost) * float(demand_at(firm, price))
    details = {**asdict(classic), "classic_cost": cost}
    return Outcome(policy=policy, claimed_objective=margin - cost, details=details)

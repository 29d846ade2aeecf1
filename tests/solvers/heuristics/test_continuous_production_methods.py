import numpy as np
import pytest

import perishlot
from tests.formulations.continuous_production.samples import random_instance
from tests.support import optima


@pytest.mark.parametrize("optimum", optima("continuous-production"), ids=str)
def test_newton_reaches_the_reference_optima(optimum):
    result = perishlot.solve(optimum.load(), "newton")
    assert result.status == "feasible"
    assert result.policy.intervals == pytest.approx(optimum.policy["intervals"], abs=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_newton_is_optimal_for_one_buyer_without_limits(seed):
    chain = random_instance(np.random.default_rng(seed), buyers=1, schedule={})
    best = perishlot.solve(chain, "exact")
    assert best.bound <= perishlot.solve(chain, "newton").objective <= best.objective * (1 + 1e-9)


def test_newton_shows_the_limit_that_it_breaks():
    chain = perishlot.load("wong-5-4", {"limits.max_production_rate": 4010})
    result = perishlot.solve(chain, "newton")
    assert result.status == "unknown"
    assert [check.name for check in result.limits if not check.met] == ["max_production_rate"]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"schedule.calendar": "days"}, "continuous calendar"),
        ({"vendor.holding_cost_over_rate": 100}, "costs over rate"),
    ],
)
def test_newton_says_why_it_does_not_apply(settings, reason):
    with pytest.raises(perishlot.NotApplicableError, match=reason):
        perishlot.solve(perishlot.load("wong-5-4", settings), "newton")


def test_buyers_who_lead_pay_less_and_the_chain_more():
    chain = perishlot.load("wong-5-4")
    led, joint = perishlot.solve(chain, "buyer-led"), perishlot.solve(chain)
    assert (np.array(led.quantities["buyer_cost"]) < joint.quantities["buyer_cost"]).all()
    assert led.objective > joint.objective

from dataclasses import replace

import numpy as np
import pytest

import perishlot
from perishlot.formulations.batch_production import simulation
from perishlot.formulations.common.simulation import Simulation, Trace
from perishlot.solvers.checking.verification import physical_faults

CHAIN = perishlot.load("wong-s1")
POLICY = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}


@pytest.fixture
def result():
    return perishlot.evaluate(CHAIN, POLICY)


def charge_for_deliveries(model):
    model.objective.expr += 25 * model.delivery_rate


def refuted(result, fault):
    with pytest.warns(perishlot.PerishlotWarning, match=fault):
        checked = perishlot.verify(result)
    return checked.status == "unknown" and checked.details["verification"]["agrees"] is False


def test_a_true_result_keeps_its_status_and_gains_one_note(result):
    checked = perishlot.verify(perishlot.verify(result))
    assert checked.status == result.status
    assert checked.details["verification"]["objective"] == pytest.approx(56011.61, abs=0.01)
    assert [note[:22] for note in checked.notes] == ["Verified by simulation"]


def test_findings_survive_saving(result):
    checked = perishlot.verify(result)
    assert perishlot.Result.from_dict(checked.to_dict()).details == checked.details


def test_an_objective_that_is_off_by_a_millionth_is_refuted(result):
    assert refuted(replace(result, objective=result.objective * 1.000001), "gives an objective")


def test_an_extensions_terms_are_allowed_for(result):
    extended = perishlot.evaluate(CHAIN, POLICY, extend=charge_for_deliveries)
    assert extended.objective > result.objective + 1000
    assert perishlot.verify(extended).details["verification"]["agrees"] is True


@pytest.mark.parametrize(
    ("flaw", "fault"),
    [
        ({"stocks": {"vendor": perishlot.Trace(np.arange(2.0), np.array([9.0, -1]))}}, "falls to"),
        ({"deteriorated": 0.0}, "sold or lost"),
    ],
)
def test_physical_faults_are_found(result, monkeypatch, flaw, fault):
    played = perishlot.simulate(CHAIN, result)
    monkeypatch.setattr(simulation, "simulate", lambda *_: replace(played, **flaw))
    assert refuted(result, fault)


def test_a_plan_beyond_capacity_is_refuted_only_if_it_was_called_feasible():
    demand = CHAIN.column("demand_rate").sum()
    slow = perishlot.evaluate(CHAIN.with_values({"vendor.production_rate": demand}), POLICY)
    assert perishlot.verify(slow).details["verification"]["agrees"] is None
    assert refuted(replace(slow, status="feasible"), "cannot make the batch")


def test_a_result_without_a_plan_is_not_verified(result):
    empty = replace(result, status="infeasible", policy=None, objective=None)
    assert perishlot.verify(empty).notes == ("Not verified: there is no plan to simulate.",)
    with pytest.raises(perishlot.InputError, match="holds none"):
        perishlot.simulate(CHAIN, empty)


@pytest.mark.parametrize(("lowest", "faults"), [(-1e-14, 0), (-1e-6, 1)])
def test_a_stock_that_stays_at_zero_may_show_rounding(lowest, faults):
    stock = Trace(np.array([0.0, 1.0]), np.array([0.0, lowest]))
    assert len(physical_faults(Simulation(1.0, {"store": stock}, 100.0, 100.0, 0.0))) == faults

import pyomo.environ as pyo
import pytest

import perishlot
from perishlot.solvers.backends.pyomo_solver import _keywords


def test_scip_through_pyomo_finds_the_optimum_under_a_limit(capfd):
    schedule = {"min_cycle_time": 0.3, "max_cycle_time": 0.5, "max_deliveries": 10}
    changes = {"limits.max_lot_size": 60, "schedule": schedule}
    chain = perishlot.load("wee-2008", changes)
    result = perishlot.solve(chain, "pyomo:scip_direct", gap=1e-4)
    assert result.objective == pytest.approx(perishlot.solve(chain, "exact").objective, rel=1e-4)
    assert (result.status, result.solver_status) == ("feasible", "optimal")
    assert result.solver_version.startswith("scip_direct ")
    assert capfd.readouterr() == ("", "")


def test_a_solver_that_cannot_take_the_model_is_refused_with_its_reason():
    with pytest.raises(perishlot.NotApplicableError, match=r"pyomo:highs does not apply.*degree"):
        perishlot.solve(perishlot.load("wee-2008"), "pyomo:highs")


@pytest.mark.parametrize(
    ("solver", "keyword", "seconds"),
    [
        ("scip_direct", "timelimit", 0.4),
        ("appsi_highs", "timelimit", 0.4),
        ("ipopt", "timelimit", 1),
        ("mindtpy", "time_limit", 1),
    ],
)
def test_each_of_pyomos_interfaces_is_told_the_time_limit(solver, keyword, seconds):
    assert _keywords(pyo.SolverFactory(solver), 0.4)[keyword] == seconds

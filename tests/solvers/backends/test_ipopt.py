import pyomo.environ as pyo
import pytest

import perishlot
from tests.support import optima

CHAIN = perishlot.load("wong-s1")


@pytest.mark.parametrize(
    "settings",
    ["wong-s3", "wong-s1 schedule.calendar=continuous limits.max_deterioration_share=0.004"],
)
def test_it_finds_the_optimum_on_both_calendars_in_silence(settings, capfd):
    [optimum] = [each for each in optima("batch-production") if str(each) == settings]
    result = perishlot.solve(optimum.load(), "ipopt")
    assert result.objective == pytest.approx(optimum.objective, rel=1e-7)
    assert capfd.readouterr() == ("", "")


def test_added_integers_and_costs_are_honoured_on_whole_days():
    def whole_weeks(model):
        model.weeks = pyo.Var(domain=pyo.PositiveIntegers)
        model.calendar = pyo.Constraint(expr=model.cycle_days == 7 * model.weeks)
        model.objective.expr += 10 * model.weeks

    result = perishlot.solve(CHAIN, "ipopt", extend=whole_weeks)
    weeks = result.variables["weeks"]
    assert result.policy.cycle_time * 365 == pytest.approx(7 * weeks)
    fixed = {f"schedule.{side}_cycle_time": f"{weeks} weeks" for side in ("min", "max")}
    best = perishlot.solve(CHAIN.with_values(fixed), "exact")
    assert result.objective == pytest.approx(best.objective + 10 * weeks)


def test_a_function_that_it_lacks_is_refused_by_name():
    def stepped(model):
        model.steps = pyo.Constraint(expr=pyo.ceil(model.batch_size / 100) <= 500)

    with pytest.raises(perishlot.NotApplicableError, match=r"ipopt.*model\.steps uses ceil"):
        perishlot.solve(CHAIN, "ipopt", extend=stepped)


@pytest.mark.parametrize("method", ["ipopt", "pyomo:scip_direct"])
def test_translation_stops_at_the_deadline(method):
    result = perishlot.solve(CHAIN, method, time_limit=1e-9)
    assert result.status == "feasible"
    assert any("no time to hand the model" in note for note in result.notes)

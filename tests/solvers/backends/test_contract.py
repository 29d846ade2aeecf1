"""What every back end promises, on every published model."""

import pyomo.environ as pyo
import pytest

import perishlot

EXAMPLES = {
    "batch-production": ("wee-2008", {"schedule.calendar": "days", "limits.max_cycle_time": 0.45}),
    "continuous-production": ("wong-3-1", {}),
    "shared-line": ("wong-7-4", {"schedule.calendar": "days", "limits.max_cycle_time": 0.45}),
    "two-warehouse": ("ghiami-2-2", {}),
    "priced-production": ("ghiami-4-3", {}),
    "three-echelon": ("singh-1", {}),
}
BACKENDS = ("scip", "highs", "ipopt", "pyomo:scip_direct")
WITH_ROWS = ("batch-production", "continuous-production", "shared-line")
NOT_CONVEX = ("two-warehouse", "priced-production")

every_pair = pytest.mark.parametrize(
    ("model", "backend"),
    [(m, b) for m in EXAMPLES for b in BACKENDS if b != "highs" or m in WITH_ROWS],
)


def example(model):
    return perishlot.load(*EXAMPLES[model])


def finishes(model, backend):
    """The others would spend any limit on a proof. The contract holds wherever they stop."""
    return backend != "pyomo:scip_direct" and (backend != "scip" or model not in NOT_CONVEX)


def solve(instance, backend, **options):
    limit = 120 if finishes(instance.model, backend) else 2.5
    return perishlot.solve(instance, backend, time_limit=limit, **options)


def assert_consistent(result, proven, backend, extend=None):
    """A result may fall short of the proven one, but never contradicts it."""
    sign = 1 if proven.sense == "minimise" else -1
    margin = 2e-6 * abs(proven.objective)
    assert proven.status == "optimal"
    assert result.status != "infeasible"
    assert result.solver_version
    if finishes(result.model, backend):
        assert result.status == ("feasible" if backend == "ipopt" else "optimal")
        assert abs(result.objective - proven.objective) <= margin
    if backend == "ipopt":
        assert result.bound is None
    if result.bound is not None:
        assert sign * (result.bound - proven.objective) <= margin
    if result.status == "optimal":
        assert abs(result.objective - proven.objective) <= margin
    if result.feasible:
        priced = perishlot.evaluate(result.instance, result.policy, extend=extend)
        assert priced.feasible
        assert result.objective == pytest.approx(priced.objective, rel=1e-7)
        assert sign * (result.objective - proven.objective) >= -margin
    else:
        assert result.policy is None
        assert result.objective is None


@every_pair
def test_it_returns_an_exactly_priced_policy(model, backend):
    instance = example(model)
    result = solve(instance, backend)
    assert result.feasible
    assert_consistent(result, perishlot.solve(instance), backend)


@every_pair
def test_it_honours_a_limit_a_new_variable_and_an_objective_term(model, backend):
    free = perishlot.solve(example(model))
    share = free.quantities["deterioration_share"]
    instance = example(model).with_values({"limits.max_deterioration_share": 0.995 * share})
    fine = (1 if free.sense == "minimise" else -1) * 0.01 * abs(free.objective) / share

    def extend(model):
        model.excess = pyo.Var(bounds=(0, 1))
        model.above = pyo.Constraint(expr=model.excess >= model.deterioration_share - share / 2)
        model.objective.expr += fine * model.excess

    result = solve(instance, backend, extend=extend)
    assert_consistent(result, perishlot.solve(instance, extend=extend), backend, extend)
    if result.feasible:
        reached = result.quantities["deterioration_share"]
        assert reached <= 0.995 * share * (1 + 1e-7)
        assert result.variables["excess"] >= reached - share / 2 - 1e-7


@every_pair
def test_it_finds_no_policy_where_there_is_none(model, backend):
    def contradict(model):
        model.never = pyo.Constraint(expr=model.deterioration_share >= 2)

    result = perishlot.solve(example(model), backend, extend=contradict, time_limit=1.5)
    assert result.status in (("unknown",) if backend == "ipopt" else ("infeasible", "unknown"))
    assert (result.policy, result.objective) == (None, None)


@every_pair
def test_with_no_time_it_claims_no_proof(model, backend):
    result = perishlot.solve(example(model), backend, time_limit=1e-6)
    assert result.status in ("feasible", "unknown")
    assert "time limit" in " ".join(result.notes)


@pytest.mark.parametrize("model", [model for model in EXAMPLES if model not in WITH_ROWS])
def test_highs_refuses_the_other_models_by_name(model):
    with pytest.raises(
        perishlot.NotApplicableError, match=f"highs does not apply: {model} is not linear"
    ):
        perishlot.solve(example(model), "highs")

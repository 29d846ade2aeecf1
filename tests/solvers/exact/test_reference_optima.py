"""The rows of data/optima.csv. Those of batch production are with the tests of its search."""

import pytest

import perishlot
from tests.support import optima

# An optimum is flat, so its policy is settled less closely than its objective.
POLICY_TOLERANCES = {
    "continuous-production": {"rel": 1e-4},
    "shared-line": {"abs": 1e-6},
    "two-warehouse": {"abs": 1e-4},
    "priced-production": {"abs": 1e-3},
    "three-echelon": {"abs": 0},
}


@pytest.mark.parametrize(
    "optimum", [each for model in POLICY_TOLERANCES for each in optima(model)], ids=str
)
def test_auto_proves_a_reference_optimum(optimum):
    instance = optimum.load()
    result = perishlot.solve(instance, time_limit=300)
    assert (result.status, result.solver) == ("optimal", "exact")
    assert result.objective == pytest.approx(optimum.objective, abs=1e-4)
    for key, value in optimum.policy.items():
        assert result.policy[key] == pytest.approx(value, **POLICY_TOLERANCES[instance.model]), key

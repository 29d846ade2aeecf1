"""The best values of an extension's own variables, once a policy has settled all the others."""

from collections.abc import Sequence
from typing import Any

from perishlot.base.errors import InputError
from perishlot.solvers.backends.scip.cases import STRICTLY
from perishlot.solvers.backends.scip.program import Program
from perishlot.solvers.deadline import Deadline

# A policy found at the deadline must still be checked.
_LEAST_SECONDS = 0.5


def complete(
    variables: Sequence[Any],
    constraints: Sequence[Any],
    objective: Any,
    deadline: Deadline,
    *,
    clear_of_steps: bool = False,
) -> dict[str, float] | None:
    """Values by name, or None if none were found that meet the constraints.

    `clear_of_steps` keeps values so far past a step that rounding cannot take them back over it.
    """
    program = Program(STRICTLY * (1000 if clear_of_steps else 1))
    for variable in variables:
        variable.set_value(None)
        program.add_variable(variable)
    program.expect_additions()
    for constraint in constraints:
        program.add_constraint(constraint)
    program.minimise(objective)
    status = program.optimise(max(deadline.remaining, _LEAST_SECONDS), gap=1e-9)
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if status == "unbounded":
        names = ", ".join(variable.name for variable in variables[:5])
        raise InputError(f"the extended objective is unbounded: give bounds to {names}")
    if not program.solutions():
        return None
    program.load(program.solutions()[0])
    return {variable.name: variable.value for variable in variables}

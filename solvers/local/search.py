"""The step of `auto` that looks for a good policy before a global solver takes its time."""

from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np

from perishlot.base.errors import InputError, NotApplicableError
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.modelling.clock import BuildStopped
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.boxes.polishing import has_time_to_polish
from perishlot.solvers.local.descent import Descent
from perishlot.solvers.local.moves import Moves
from perishlot.solvers.local.program import LocalProgram
from perishlot.solvers.problem import Problem
from perishlot.solvers.registry import method_named
from perishlot.solvers.running import for_at_most, run_method
from perishlot.solvers.start import Start

# Each of the two searches takes at most this long, and at most this share of the time left.
SECONDS, _SECONDS_PER_ROW, _SHARE = 2.0, 0.001, 0.75
_SECONDS_TO_LOAD_SCIPY = 1.5


def search_locally(problem: Problem[Any], starts: Sequence[Start] = ()) -> bool:
    """Offer the problem local optima: Ipopt's, and if it has none, those of `Descent`.

    `starts` are tried beside the problem's own start and its best policy. Returns whether either
    search could take the model.
    """
    if problem.start:
        problem.offer(*problem.start)
    allowed, applies = SECONDS + _SECONDS_PER_ROW * len(problem.instance.members), False
    if problem.deadline.passed:
        return applies
    ipopt = method_named("ipopt", problem.instance.model)
    with suppress(NotApplicableError), for_at_most(problem, allowed, _SHARE):
        outcome = run_method(ipopt, problem)
        applies = True
        if problem.best and not outcome.notes:  # Its notes tell of a failure.
            return applies
    if polishes := has_time_to_polish(problem.deadline, _SECONDS_TO_LOAD_SCIPY):
        import_module("scipy.optimize")  # Before the search's own clock starts.
    problem.report("local search")
    ends = (NotApplicableError, TimeoutError, BuildStopped)
    with suppress(*ends), for_at_most(problem, allowed, _SHARE):
        with np.errstate(all="ignore"):
            _descend(problem, starts, polishes=polishes)
        applies = True
    return applies


def _descend(problem: Problem[Any], starts: Sequence[Start], *, polishes: bool) -> None:
    instance, model = problem.instance, problem.model
    whole_days = bool(getattr(instance, "whole_days", False))
    program = LocalProgram(model, problem.deadline, whole_days=whole_days)
    moves = Moves(program, model, instance.day if whole_days else None)
    usual = problem.offer(problem.formulation.start(instance))
    judged = [Start(each.policy, each.variables) for each in (problem.best, usual) if each]
    points: dict[bytes, Floats] = {}
    for start in filter(None, (problem.start, *judged[:-1], *starts, judged[-1])):
        start.write(instance, model)
        points.setdefault(program.held().tobytes(), program.held())
    descent = Descent(program, moves, problem.deadline, polishes=polishes)
    # On a large model an offer takes as long as many steps, so not each gain is offered at once.
    waiting, pause = None, Deadline(0)
    for waiting in descent.run(list(points.values()), np.random.default_rng(problem.seed)):
        if pause.passed or program.left_out:
            pause, waiting = Deadline(10 * _offer(problem, program, waiting)), None
    if waiting is not None:
        _offer(problem, program, waiting)


def _offer(problem: Problem[Any], program: LocalProgram, point: Floats) -> float:
    """Returns the seconds that it took."""
    clock = Deadline(None)
    program.load(point)
    with suppress(InputError):  # A point on the edge of its range may be no policy at all.
        problem.offer_model(problem.model)
    return clock.elapsed

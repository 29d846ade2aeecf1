"""SCIP on a model with a repeating cycle, one slice of the cycle time after another.

Over all cycle times at once the model is badly scaled, and its relaxation too weak to close. A
wide slice gets only a bound from SCIP's root node; a narrow one, or a single day, is solved.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from perishlot.formulations.common.instance import Policy
from perishlot.formulations.cyclic.cycle import divisors
from perishlot.formulations.modelling.assembly import write_policy
from perishlot.formulations.modelling.definitions import definitions
from perishlot.solvers.backends.scip.choices import add_hulls, add_tables
from perishlot.solvers.backends.scip.cycles import cycle_range
from perishlot.solvers.backends.scip.subsolve import load_rows, load_variables, solve_program
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem
from perishlot.solvers.search.node_queue import NodeQueue

Slice = tuple[float, float]

# Ratios of a slice's ends.
_WIDEST, _NARROW, _NARROWEST = 3.0, 1.05, 1.0001
_NODES_BEFORE_SPLITTING = 2_000
_DAYS_TAKEN_SINGLY = 10
_FEWEST_BINARIES = 8
# With each row's convex hull given, these take most of SCIP's time and add nothing.
_SETTINGS = {
    **{f"separating/{name}/freq": -1 for name in ("aggregation", "gomory", "rlt", "zerohalf")},
    **{
        f"heuristics/{name}/freq": -1
        for name in (
            "alns",
            "clique",
            "locks",
            "mpec",
            "multistart",
            "nlpdiving",
            "rens",
            "undercover",
            "vbounds",
        )
    },
    "separating/maxroundsroot": 8,
}


def solve_in_slices(problem: Problem[Any], start: Policy) -> Outcome:
    queue: NodeQueue[Slice] = NodeQueue(problem, "scip")
    whole = cycle_range(problem.instance, problem.model)
    if whole[0] <= whole[1]:
        parts = math.ceil(math.log(whole[1] / whole[0], _WIDEST))
        slices = _split(problem, whole, max(parts, 1))
        # The slices near the start go first, as a good policy there cuts the others short.
        slices.sort(key=lambda ends: abs(math.log(ends[0] * ends[1] / start["cycle_time"] ** 2)))
        for ends in slices:
            queue.add(-math.inf, ends)
    for floor, ends in queue:
        last_try = ends[1] <= ends[0] * _NARROWEST
        try:
            status, bound = _solve(
                problem, ends, (problem.best or problem.offer(start)).policy, last_try
            )
        except TimeoutError:
            status, bound = "timelimit", floor
        bound = max(bound, floor)
        if queue.closes(bound) or last_try or status == "timelimit":
            queue.settle(bound)
        else:
            for part in _split(problem, ends, 3):
                queue.add(bound, part)
    return queue.outcome()


def _split(problem: Problem[Any], ends: Slice, parts: int) -> list[Slice]:
    edges = np.geomspace(*ends, parts + 1).tolist()
    if not problem.instance.whole_days:
        return list(pairwise(edges))
    day = problem.instance.day
    first, last = (round(end / day) for end in ends)
    if last - first < _DAYS_TAKEN_SINGLY:
        return [(days * day, days * day) for days in range(first, last + 1)]
    starts = sorted({first, *(max(round(edge / day), first + 1) for edge in edges[1:-1]), last + 1})
    return [(low * day, (following - 1) * day) for low, following in pairwise(starts)]


def _solve(problem: Problem[Any], ends: Slice, guide: Policy, last_try: bool) -> tuple[str, float]:
    """`guide` is a policy that tells the sizes of things."""
    instance, model = problem.instance, problem.model
    variables = list(model.deliveries.values())
    fewest, most = np.array([variable.bounds for variable in variables], dtype=np.float64).T
    if (fewest > most).any():
        return "infeasible", math.inf
    ranges = {
        id(each): (low, high) for each, low, high in zip(variables, fewest, most, strict=True)
    }
    ranges[id(model.cycle_time)] = ends

    middle = math.sqrt(ends[0] * ends[1])
    likely = np.ceil(np.array(guide["deliveries"]) * middle / guide["cycle_time"]).clip(
        fewest, most
    )
    centre = guide.model_copy(update={"cycle_time": middle, "deliveries": likely.tolist()})
    write_policy(instance, centre, model)
    # A range of days only needs a bound, and continuous time gives that sooner.
    day_range = instance.whole_days and ends[0] < ends[1]
    counted_days = (model.cycle_days, *model.interval_days.values()) if day_range else ()
    program = load_variables(model, ranges, {id(each) for each in counted_days})
    program.scip.setParams(_SETTINGS)

    # Built for this slice alone, the formulas use series where the whole range needs e^x and logs.
    schedule = instance.schedule.model_copy(update={"max_cycle_time": ends[1]})
    twin = problem.formulation.build(instance.model_copy(update={"schedule": schedule}))
    write_policy(instance, centre, twin)
    for variable in twin.component_objects(pyo.Var):
        for index in variable:
            program.alias(variable[index], model.component(variable.name)[index])

    if instance.whole_days and ends[0] == ends[1]:
        counts = np.array(divisors(round(middle / instance.day), int(most.max())), dtype=np.float64)
        allowed = (fewest[:, None] <= counts) & (counts <= most[:, None])
        load_rows(problem, program, add_tables(program, twin, middle, counts, allowed))
    else:
        listed = np.minimum(np.maximum(2 * likely, fewest + _FEWEST_BINARIES), most)
        add_hulls(program, model, ends, fewest, listed, most)
        load_rows(problem, program, definitions(twin))
        if not last_try:
            wide = instance.whole_days or ends[1] > ends[0] * _NARROW
            program.scip.setParam("limits/totalnodes", 1 if wide else _NODES_BEFORE_SPLITTING)
    return solve_program(problem, program)

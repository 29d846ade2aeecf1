"""The search itself: split the boxes with the lowest bounds until none can hold a better policy."""

import math
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np

from perishlot.base.errors import InputError
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.exact.boxes.bounding import Boxes, examine
from perishlot.solvers.exact.boxes.polishing import has_time_to_polish, polish
from perishlot.solvers.exact.boxes.program import Program
from perishlot.solvers.exact.boxes.splitting import divisible, halves
from perishlot.solvers.method import Outcome
from perishlot.solvers.problem import Problem

# Nodes times boxes in one round: at least enough to outweigh NumPy's overhead, at most a few MB.
_LEAST_WORK, _MOST_WORK = 20_000, 200_000
# Beyond this the model is not one for this search, and the time is better left to a back end.
_MOST_OPEN_BOXES = 200_000


def run(problem: Problem[Any], at_lowest: Collection[str] = ()) -> Outcome:
    """Solve `problem.model`, with its limits and added constraints, to a proven gap.

    `at_lowest` names decisions that no feasible policy has above their lower bound.
    """
    problem.offer(problem.formulation.start(problem.instance))
    with np.errstate(all="ignore"):
        return _Search(problem, Program(problem.model, at_lowest)).run()


class _Search:
    def __init__(self, problem: Problem[Any], program: Program) -> None:
        self.problem = problem
        self.program = program
        self.lowest = problem.ceiling
        """The best objective of a point that the program takes to be feasible."""
        self.examined = 0

    @property
    def cutoff(self) -> float:
        """What a box must be able to get below to be worth keeping."""
        if math.isinf(self.lowest):
            return math.inf
        return self.lowest - abs(self.lowest) * self.problem.gap / 2

    def run(self) -> Outcome:
        program, problem = self.program, self.problem
        low, high = program.low[:, None], program.high[:, None]
        boxes = Boxes(low, high, np.array([-np.inf]), np.zeros_like(low))
        unsplit, rounds = math.inf, 0
        while 0 < len(boxes.bound) <= _MOST_OPEN_BOXES and not problem.deadline.passed:
            rounds += 1
            order = np.argsort(boxes.bound, kind="stable")
            count = max(8, _MOST_WORK // program.tape.size // 2)
            lowest, boxes = boxes.chosen(order[:count]), boxes.chosen(order[count:])
            can_split = divisible(program, lowest)
            if not can_split.all():
                last_look = self._examine(lowest.chosen(~can_split), descend=False)
                unsplit = last_look.bound.min(initial=unsplit)
            pieces = self._pieces(lowest.chosen(can_split))
            descend = rounds >= 4 and rounds.bit_count() == 1
            boxes = boxes.joined(self._examine(pieces, descend=descend))
            boxes = boxes.chosen(boxes.bound < self.cutoff)
            problem.report("exact", self.examined)
        return self._outcome(min(unsplit, boxes.bound.min(initial=self.cutoff)))

    def _pieces(self, boxes: Boxes) -> Boxes:
        """Halve each box, and go on until there are enough for a round."""
        while (can_split := divisible(self.program, boxes)).any():
            boxes = boxes.chosen(~can_split).joined(halves(self.program, boxes.chosen(can_split)))
            if len(boxes.bound) * self.program.tape.size >= _LEAST_WORK:
                break
        return boxes

    def _examine(self, boxes: Boxes, *, descend: bool) -> Boxes:
        """What is left of the boxes. Take their best point, or `descend` from the lowest box."""
        self.examined += len(boxes.bound)
        left, points, values = examine(self.program, boxes, self.cutoff)
        if values.min(initial=math.inf) < self.lowest:
            self._offer(points[:, values.argmin()])
            self._descend_from(points[:, values.argmin()])
        elif descend and len(values):
            self._descend_from(points[:, left.bound.argmin()])
        return left

    def _descend_from(self, point: Floats) -> None:
        if has_time_to_polish(self.problem.deadline):
            self._offer(polish(self.program, point))

    def _offer(self, point: Floats) -> None:
        value = float(self.program.at(point[:, None])[0][0])
        if value >= self.lowest:
            return
        self.program.load(point)
        with suppress(InputError):  # A point on the edge of the box may be no policy at all.
            # With constraints left out, the search ends at the optimum of what remains.
            if self.problem.offer_model(self.problem.model).feasible or self.program.left_out:
                self.lowest = min(value, self.problem.ceiling)

    def _outcome(self, bound: float) -> Outcome:
        problem = self.problem
        infeasible = bound == math.inf and problem.best is None
        settled = infeasible or problem.proves(problem.sign * bound)
        reasons = [] if settled else self.program.left_out[:5]
        return Outcome(
            policy=problem.best.policy if problem.best else None,
            bound=problem.sign * float(bound) if math.isfinite(bound) else None,
            infeasible=infeasible,
            solver_status="complete" if bound >= self.cutoff else "stopped",
            details={"boxes": self.examined},
            notes=[f"The exact search could check but not enforce this: {r}." for r in reasons],
        )

"""The best plan of a search, and three ways to a better: from set-ups, from it, or by HiGHS."""

from collections.abc import Callable

import numpy as np

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.solvers.daily.dive import completed, in_blocks
from perishlot.solvers.daily.fix_and_optimise import FixAndOptimise
from perishlot.solvers.daily.paths import PathPlan
from perishlot.solvers.daily.problem import DailyProblem, ExplicitDomain
from perishlot.solvers.daily.program import PathProgram, Restriction
from perishlot.solvers.daily.surrogates import without_cases
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.milp import QUICKLY


class Incumbent:
    """With cases, plans are first made and improved without them, and are then rounded."""

    def __init__(
        self, problem: DailyProblem, deadline: Deadline, gap: float, seed: int = 0
    ) -> None:
        self.problem, self.deadline, self.gap = problem, deadline, gap
        self.plan: PathPlan | None = None
        """It breaks a rule, and has a `penalty`, only if no plan has been found that keeps all."""
        self.failures = 0
        """How many times in a row `improve` has gained nothing."""
        self.on_step: Callable[[int | None], object] = id
        """Called after each better plan, and after each step of the tree with its nodes."""
        self.milp_ceiling = np.inf if problem.fits_milp else -np.inf
        """The MILP may leave out plans from this cost up, and so gives no higher bound."""
        self._least_gain, easier = problem.parameters.least_gain, without_cases(problem)
        self.unrounded = self if easier is problem else Incumbent(easier, deadline, gap, seed)
        if self.unrounded is not self:
            self.unrounded._least_gain = problem.parameters.least_unrounded_gain
        self._improver = FixAndOptimise(problem, deadline, seed)
        self._near: Volume | None = None
        """Multipliers that suit the plan that is being improved."""
        self._challenger: PathPlan | None = None
        """A plan that is dearer than the best, but may become cheaper once it is improved."""
        self._last_rounded: PathPlan | None = None
        self._completed: dict[bytes, float] = {}
        self._completion_seconds = 0.0

    @property
    def cost(self) -> float:
        return self.plan.cost if self.plan and not self.plan.penalty else np.inf

    @property
    def cutoff(self) -> float:
        """A bound this high shows that there is no better plan, within the gap."""
        return self.cost - 0.9 * self.gap * abs(self.cost) if self.cost < np.inf else np.inf

    def has_stalled(self, times: int = 1) -> bool:
        """After so many times the usual patience, once each buyer of a start has had a turn."""
        is_owed = self._improver.must_visit_all and self.plan and self._improver.visits.min() < 1
        return self.failures >= times * self.problem.parameters.patience and not is_owed

    def spare_time(self, share: float = 1) -> Deadline:
        """A share of the time that is not needed to make a plan of what is found."""
        return Deadline(share * max(self.deadline.remaining - 1.3 * self._completion_seconds, 0))

    def start_from(self, start: Decisions, root: Volume) -> None:
        """Keep its set-ups, deliveries and cases, as far as the rules on each alone allow."""
        problem, m = self.problem, self.problem.model
        set_up, days = start.production > 0, problem.network.by_buyer(start.lots) > 0
        for flags, empty in ((set_up, start.empty_setups), (days, start.empty_deliveries)):
            flags[*(np.zeros((2, 0), dtype=np.int64) if empty is None else empty.T)] = True
        near = root.moved_to(problem.domain.fixed(m.set_up.places, set_up), as_leaf=True)
        if near.bound < np.inf:
            self._near, self._improver.must_visit_all = near, True
            domain = near.domain.fixed(m.delivered.places, days)
            plan = near.relaxed_plan().within(problem)
            self._take(in_blocks(plan, domain, near.price, self.deadline, lots=start.lots))

    def complete(self, settled: Volume) -> float:
        """Make a plan with these set-ups, of the problem without cases. Returns its merit there."""
        if (key := settled.domain.upper.tobytes() + settled.best.tobytes()) not in self._completed:
            began, near = self.deadline.elapsed, self.unrounded._near or settled
            plan = self.unrounded._repaired(completed(settled, self.deadline), settled)
            self._completed[key] = plan.merit if plan else np.inf
            is_new = (settled.domain.setups.may != near.domain.setups.may).any()
            self.unrounded._consider(plan, settled, bool(is_new and settled.bound < near.bound))
            self._round()
            self._completion_seconds = self.deadline.elapsed - began
        return self._completed[key]

    def improve(self, near: Volume | None = None) -> float:
        """One step of fix-and-optimise, first on the plan without cases. Returns what it gains."""
        unrounded, patience = self.unrounded, self.problem.parameters.patience
        has_time = self.deadline.elapsed < 2 * self.deadline.remaining and self.cost < np.inf
        if unrounded is not self and unrounded.plan and unrounded.failures < patience and has_time:
            gain, last, plan = unrounded.improve(), self._last_rounded, unrounded.plan
            if not last or plan.merit < last.merit - 0.01 * abs(last.cost):
                self._round()
            return gain
        self._round()
        self.failures += 1
        if not ((before := self._challenger or self.plan) and (near := near or self._near)):
            return 0.0
        self._take(plan := self._improver.improved(before, near))
        gain = before.merit - plan.merit
        self.failures *= gain <= self._least_gain * abs(before.cost) + before.penalty / 200
        self._challenger = plan if plan is not self.plan and self.failures < 3 else None
        return min(max(gain, 0), abs(before.cost) / 100)

    def solve_milp(self, domain: ExplicitDomain, seconds: float) -> float:
        """Hand HiGHS every path that the domain leaves open. Returns its bound."""
        problem, rows = self.problem, np.ones(len(self.problem.demand), dtype=bool)
        whole = Restriction(PathPlan.empty(problem), rows, domain, exact=True)
        program = PathProgram(whole, whole.paths(), elastic=False)
        if len(program.size) < problem.parameters.few_paths or not domain.setups.undecided.any():
            program.milp.set_options(**QUICKLY)
        has_start = self.cost < np.inf and bool(domain.setups.undecided.any())
        program.make_whole(self.plan if has_start else None)

        def keep(values: Floats) -> None:
            self._take(program.plan(values).trimmed())

        seconds, cutoff = min(seconds, self.deadline.remaining), np.inf if has_start else self.cost
        bound = program.solve(seconds, 0.8 * self.gap, cutoff, keep).bound
        is_contradiction = has_start and bound == np.inf
        return -np.inf if is_contradiction else min(bound, self.milp_ceiling)

    def _round(self) -> None:
        """Round the best plan without cases to whole ones, unless that has been done."""
        plan, near = self.unrounded.plan, self.unrounded._near
        if self.unrounded is not self and plan and near and plan is not self._last_rounded:
            self._last_rounded, start = plan, plan.within(self.problem)
            problem, m, time = self.problem, self.problem.model, self.deadline
            rounded = in_blocks(start, start.holding(problem.integers), near.price, time)
            if rounded and rounded.penalty and len(problem.added):  # They may have to follow suit.
                domain = start.holding(m.set_up.places, m.delivered.places)
                rounded = in_blocks(rounded, domain, near.price, time, rounded.v[m.lots.places])
            self._consider(self._repaired(rounded, near), near, True)

    def _repaired(self, plan: PathPlan | None, near: Volume) -> PathPlan | None:
        """A cheap plan that breaks a rule is worked on for as long as that goes quickly."""
        before = np.inf
        while plan and 0 < plan.penalty < 0.8 * before and plan.cost < self.cost:
            before, plan = plan.penalty, self._improver.improved(plan, near)
        return plan

    def _consider(self, plan: PathPlan | None, near: Volume, is_promising: bool) -> None:
        if self._take(plan) or (plan and is_promising):
            self._near, self.failures = near, 0
            self._challenger = None if plan is self.plan else plan

    def _take(self, plan: PathPlan | None) -> bool:
        if not (plan and plan.beats(self.plan)):
            return False
        self.plan = plan
        self.on_step(None)
        return True

"""The search for a daily plan: Lagrangian branch and bound, with fix-and-optimise for the plans.

It takes a `LinearModel`, and so treats alike the instance's own rules and any that were added.
A small problem goes to HiGHS whole. docs/proofs/daily-production.md has the argument for the bound.
"""

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.solvers.daily.branching import BranchingTree
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.problem import ExplicitDomain
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.daily.setups import SetupSearch
from perishlot.solvers.daily.surrogates import sample_of, without_cases, without_floors
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.search.time_shares import TimeShares


class DailySearch:
    """It leaves its plans with the incumbent."""

    def __init__(self, incumbent: Incumbent, seed: int = 0) -> None:
        self._incumbent, self._problem = incumbent, (problem := incumbent.problem)
        self._deadline, self._parameters, self._seed = incumbent.deadline, problem.parameters, seed
        self._y = problem.model.set_up.places
        self._root = Volume(Relaxation(without_floors(problem)))
        self.tree = BranchingTree(self._root, incumbent)
        self._setups = SetupSearch(self._root, seed)
        """It moves to the problem without cases once the search for plans begins."""
        self._sample: SetupSearch | None = None
        self._failed_windows = 0
        is_possible = not problem.is_infeasible and self._root.relaxation.reaches_demand()
        self._bound = -np.inf if is_possible else np.inf

    @property
    def bound(self) -> float:
        """No plan costs less. It is infinite if there is none."""
        is_valid = self._root.relaxation.is_valid
        lagrangian = max(self._root.bound, self.tree.bound) if is_valid else -np.inf
        return min(max(self._bound, lagrangian), self._incumbent.cost)

    @property
    def _is_done(self) -> bool:
        return self.bound >= self._incumbent.cutoff or self._deadline.passed

    @property
    def _guess(self) -> float:
        """About what the best set-ups so far would cost with their best plan."""
        return min(self._setups.to_beat, self._incumbent.cost)

    def run(self, start: Decisions | None = None, *, proves: bool = True) -> None:
        """Work until the gap closes or time is up. Unless it `proves`, until the plan stalls."""
        incumbent, problem = self._incumbent, self._problem
        # A small problem without all its paths has no proof here, but a back end may find one.
        proves &= problem.has_all_paths or problem.demand.size > self._parameters.few_paths / 10
        if start and not self._is_done:
            incumbent.start_from(start, self._root)
        is_open = problem.setups.undecided.any() or problem.deliveries.undecided.any()
        is_tiny = problem.suits_milp and len(problem.deliveries.may) <= self._parameters.few_buyers
        if not (self._is_done or is_tiny) and (is_open or proves or incumbent.cost == np.inf):
            self._find_first_plans()
        if problem.suits_milp and not self._is_done:
            self._search_by_milp(proves)
            if self._bound < incumbent.milp_ceiling or problem.rewards_surplus:
                return
        if incumbent.cost == np.inf and not self._is_done:
            self._seek_any_plan(proves)
        if proves and not self._is_done:
            self._close_gap()
        while not (self._is_done or incumbent.has_stalled()):
            incumbent.improve()

    def _find_first_plans(self) -> None:
        """A fixed amount of work, so that these plans are the same in most runs with the time."""
        incumbent, surrogate = self._incumbent, self._incumbent.unrounded.problem
        if surrogate is not self._problem:
            self._setups = SetupSearch(Volume(Relaxation(surrogate)), self._seed)
        if sample := sample_of(self._problem):
            self._sample = SetupSearch(Volume(Relaxation(without_cases(sample))), self._seed)
        setups = self._sample or self._setups
        phase = incumbent.spare_time(self._parameters.first_phase)
        for turn in range(self._parameters.root_rounds):
            cutoff = incumbent.cutoff if setups.root is self._root else np.inf
            setups.root.ascend(phase, cutoff, setups.to_beat)
            if self._is_done:
                return
            if surrogate.is_plain and not sample:
                self._try_setups(setups.root)
            elif turn == 0 and not (incumbent.plan or sample):
                self._plan_roughly(setups.dive(phase))
                self._root.ascend(phase, incumbent.cutoff, self._guess)
        if not self._is_done:
            setups.search(setups.root, self._parameters.beam_widths[0], phase)
            best = self._setups.best
            if best and best.bound - best.margin(incumbent.gap / 2) < self.bound:
                self._complete(best)  # Its plan may well be proven.
        if not self._is_done:
            setups.descend(phase)
            self._complete_best()

    def _search_by_milp(self, proves: bool) -> None:
        """HiGHS finds its best plans late, so many products have a turn of fix-and-optimise."""
        problem, incumbent = self._problem, self._incumbent
        if not proves or len(problem.deliveries.may) < len(problem.setups.may):
            self._bound = incumbent.solve_milp(problem.domain, self._parameters.brief_seconds)
            if proves and incumbent.plan and not self._is_done:
                self._improve_while_it_gains(incumbent.plan.set_up)
        if (proves or not incumbent.plan) and not self._is_done:
            self._bound = max(self._bound, incumbent.solve_milp(problem.domain, np.inf))

    def _improve_while_it_gains(self, set_up: Flags) -> None:
        """From RINS (Danna et al., 2005) to thrice the time of the last gain, or near the end."""
        incumbent, deadline = self._incumbent, self._deadline
        agreed = self._root.ascend(deadline, rounds=12).agreeing(self._y, set_up)
        incumbent.solve_milp(agreed, self._parameters.brief_seconds)
        gained = deadline.elapsed
        while not self._is_done and deadline.elapsed < min(3 * gained, 5 * deadline.remaining):
            gained = deadline.elapsed if incumbent.improve(self._root) else gained

    def _seek_any_plan(self, proves: bool) -> None:
        """Repair the nearest plan. Failing that, try to show that there is none."""
        incumbent, problem, parameters = self._incumbent, self._problem, self._parameters
        while incumbent.cost == np.inf and not (self._is_done or incumbent.has_stalled()):
            incumbent.improve()
        if incumbent.cost == np.inf and not self._is_done:
            self._plan_roughly(self._setups.rounded(problem.setups.may))
        if incumbent.cost < np.inf or self._is_done:
            return
        # Farkas's lemma: without costs every plan is worth 0, so a positive bound leaves none.
        free, enough = Volume(Relaxation(problem, 0 * problem.cost)), 1e-6 * problem.penalty
        time = incumbent.spare_time(parameters.first_phase)
        if free.ascend(time, enough, 1e3 * enough, rounds=20).bound >= enough:
            self._bound = np.inf
        elif problem.fits_milp:
            seconds = self._deadline.remaining / 4 if proves else parameters.brief_seconds
            self._bound = max(self._bound, incumbent.solve_milp(problem.domain, seconds))

    def _close_gap(self) -> None:
        """Take turns at the bound, the set-ups and the buyers' plans. Each returns its gain."""
        incumbent, parameters = self._incumbent, self._parameters
        rounds = parameters.root_rounds + (self._sample is not None)
        self._root.ascend(self._deadline, incumbent.cutoff, self._guess, rounds)
        self.tree = BranchingTree(self._root, incumbent)
        moves = self._raise_bound, self._search_setups, incumbent.improve
        shares = TimeShares(len(moves), self._deadline, head_start=parameters.brief_seconds / 2)
        while not self._is_done and any(claims := self._claims_to_time()):
            with shares.turn(claims) as turn:
                turn.gain = moves[turn.move]() * (parameters.plan_weight if turn.move else 1)
            incumbent.on_step(self.tree.nodes)

    def _claims_to_time(self) -> tuple[float, float, float]:
        """The gap below the guess is for the tree and the windows, and that above it for the plan.

        Windows and fix-and-optimise lose their claim as they go on failing.
        """
        incumbent, parameters, bound_gap, plan_gap = self._incumbent, self._parameters, 1.0, 1.0
        if self.tree.least_open >= incumbent.cutoff:  # The bound can rise no more.
            return 0, 0, not incumbent.has_stalled(9)
        if incumbent.cost < np.inf:
            bound_gap = max(self._guess - max(self.bound, self._root.bound), 0)
            guess_error = bound_gap / (100 if incumbent.unrounded is incumbent else 3)
            plan_gap = incumbent.cost - self._guess + guess_error
        may_look = (self._sample or self.tree.nodes >= 20) and incumbent.spare_time().remaining
        failures = np.array([self._failed_windows, incumbent.failures]) / parameters.patience
        windows, plan = parameters.plan_weight / (1 + failures) ** 3 * [bound_gap, plan_gap]
        return bound_gap + 0.15 * plan_gap + 1e-300, windows if may_look else 0, plan

    def _raise_bound(self) -> float:
        before = self.bound
        for node in self.tree.step():
            if self._setups.root is self._root and not node.domain.setups.undecided.any():
                self._complete(node)
            elif node.bound < self._guess:
                self._try_setups(node)
        return self.bound - before if np.isfinite([before, self.bound]).all() else 0

    def _search_setups(self) -> float:
        """A sample has several windows, as a plan for all the buyers takes far longer."""
        setups, plans = self._sample or self._setups, self._incumbent.unrounded
        before, time = plans.cost, self._incumbent.spare_time(self._parameters.first_phase)
        for _ in range(3 if self._sample else 1):
            setups.search_window(time)
            setups.descend(time)
        self._complete_best()
        self._failed_windows = 0 if plans.cost < before else self._failed_windows + 1
        return before - plans.cost if before < np.inf else 0

    def _plan_roughly(self, domain: ExplicitDomain) -> None:
        """First with no delivery in doubt, which keeps the LP small."""
        incumbent, z = self._incumbent, self._problem.model.delivered.places
        time = incumbent.spare_time(0.5)
        settled = self._setups.root.moved_to(domain, as_leaf=True).ascend(time, rounds=1)
        settled.mean[z] = settled.best[z]
        self._complete(settled)
        if incumbent.cost == np.inf:
            self._complete(settled.ascend(time))

    def _try_setups(self, node: Volume) -> None:
        setups = self._setups
        start = node if node.relaxation is setups.root.relaxation else setups.best or setups.root
        self._complete(setups.evaluate(start, node.mean[self._y], self._incumbent.spare_time()))

    def _complete_best(self) -> None:
        """Make a plan with the best set-ups so far, which may be the sample's."""
        setups, time = self._setups, self._incumbent.spare_time(self._parameters.first_phase)
        if self._sample and self._sample.best:
            setups.evaluate(setups.best or setups.root, self._sample.best.mean[self._y], time)
        self._complete(setups.best)

    def _complete(self, settled: Volume | None) -> None:
        is_bound = self._setups.root is self._root and self._root.relaxation.is_valid
        if settled and settled.bound < (self._incumbent.cutoff if is_bound else np.inf):
            self._setups.correct(settled, self._incumbent.complete(settled))
        self._setups.known_cost = self._incumbent.cost if is_bound else np.inf

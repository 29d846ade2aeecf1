"""The search for a daily plan: Lagrangian branch and bound, with fix-and-optimise for the plans.

It takes a `LinearModel`, and so treats alike the instance's own rules and any that were added.
A small problem goes to HiGHS whole. docs/proofs/daily-production.md has the argument for the bound.
"""

import heapq
from functools import cached_property

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.formulations.daily_production import caps
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.solvers.daily.branching import BranchingTree
from perishlot.solvers.daily.domain import ExplicitDomain
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.daily.setups import SetupSearch
from perishlot.solvers.daily.surrogates import sample_of, without_cases, without_floors
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.roulette import Roulette


class DailySearch:
    """It leaves its plans with the incumbent. `as_stated`: the instance states every rule."""

    def __init__(self, incumbent: Incumbent, seed: int = 0, *, as_stated: bool = False) -> None:
        self._incumbent, self._seed, self._as_stated = incumbent, seed, as_stated
        self._problem, self._deadline = (problem := incumbent.problem), incumbent.deadline
        self._parameters = problem.parameters
        self._root = Volume(Relaxation(without_floors(problem)))
        self._setups = SetupSearch(self._root, seed)
        """It moves to the problem without cases once the search for plans begins."""
        self._sample: SetupSearch | None = None
        self.tree = BranchingTree(self._root)
        self._leaves: list[tuple[float, bytes, int, ExplicitDomain]] = []
        """Those that are left to HiGHS: a bound, a key for ties, HiGHS's visits and the set-ups."""
        self._milp_seconds, self._failed_windows = 0.0, 0
        is_possible = not problem.is_infeasible and self._root.relaxation.reaches_demand()
        self._bound = -np.inf if is_possible else np.inf

    @property
    def bound(self) -> float:
        """No plan costs less. It is infinite if there is none."""
        lagrangian = max(self._root.bound, min(self.tree.least_closed, self._least_open))
        is_valid = self._root.relaxation.is_valid
        return min(max(self._bound, lagrangian if is_valid else -np.inf), self._incumbent.cost)

    @property
    def _least_open(self) -> float:
        return min(self.tree.least_open, self._leaves[0][0] if self._leaves else np.inf)

    @property
    def _is_done(self) -> bool:
        return self.bound >= self._incumbent.cutoff or self._deadline.passed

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
            if self._bound < self._milp_ceiling or problem.rewards_surplus:
                return
        if incumbent.cost == np.inf and not self._is_done:
            self._seek_any_plan(proves)
        if proves and not self._is_done:
            self._close_gap()
        while not (self._is_done or incumbent.has_stalled()):
            incumbent.improve()

    @cached_property
    def _milp_ceiling(self) -> float:
        """The least cost of a plan so large that the MILP may leave it out."""
        instance, own_cost = self._problem.model.instance, np.inf if self._as_stated else -np.inf
        steep = caps.cost_past_steep_decay(instance)
        ceiling = np.inf if steep == np.inf else min(steep, own_cost)
        if self._problem.rewards_surplus and (beyond := caps.caps(instance, not self._as_stated)):
            units = caps.largest_amounts(instance)[0].max()
            surplus = self._root.relaxation.least_cost_with_surplus(units)
            ceiling = min(ceiling, max(surplus, min(beyond.least_cost, own_cost)))
        return ceiling

    def _solve_milp(self, domain: ExplicitDomain, seconds: float) -> float:
        return min(self._incumbent.solve_milp(domain, seconds), self._milp_ceiling)

    def _search_by_milp(self, proves: bool) -> None:
        """HiGHS finds its best plans late, so many products have a turn of fix-and-optimise."""
        problem, incumbent, brief = self._problem, self._incumbent, self._parameters.brief_seconds
        if not proves or len(problem.deliveries.may) < len(problem.setups.may):
            self._bound = self._solve_milp(problem.domain, brief)
            if proves and incumbent.plan and not self._is_done:
                self._improve_while_it_gains(incumbent.plan.set_up)
        if (proves or not incumbent.plan) and not self._is_done:
            self._bound = max(self._bound, self._solve_milp(problem.domain, np.inf))

    def _improve_while_it_gains(self, set_up: Flags) -> None:
        """It begins with RINS (Danna et al., 2005), and leaves HiGHS a third of the time."""
        incumbent, root, deadline = self._incumbent, self._root, self._deadline
        y, least = self._problem.model.set_up.places, self._parameters.least_mean
        mean = root.converge(self._parameters.root._replace(rounds=12, rise=1e-4), deadline).mean[y]
        agreed = root.domain.within(y, set_up & (mean > 1 - least), set_up | (mean > least))
        incumbent.solve_milp(agreed, self._parameters.brief_seconds)
        gained = deadline.elapsed
        while not self._is_done and deadline.elapsed < min(3 * gained, 2 * deadline.remaining):
            incumbent.improve(root)
            gained = gained if incumbent.failures else deadline.elapsed

    def _find_first_plans(self) -> None:
        """A fixed amount of work, so that these plans are the same in every run with the time."""
        incumbent, surrogate = self._incumbent, self._incumbent.unrounded.problem
        if surrogate is not self._problem:
            self._setups = SetupSearch(Volume(Relaxation(surrogate)), self._seed)
        if sample := sample_of(self._problem):
            root = Volume(Relaxation(without_cases(sample)))
            self._sample = SetupSearch(root, self._seed)
        setups = self._sample or self._setups
        phase = incumbent.spare_time(self._parameters.first_phase)
        for turn in range(self._parameters.root.rounds):
            self._raise_root(setups.root, setups.to_beat, phase)
            if self._is_done:
                return
            if surrogate.is_plain and not sample:
                self._try_setups(setups.root)
            elif turn == 0 and not (incumbent.plan or sample):
                self._plan_roughly(0.3)
                self._raise_root(self._root, self._guess, phase)
        if not self._is_done:
            setups.search(setups.root, 1 if sample else 2, phase)
            found = setups.best
            if found and not sample and found.bound - found.margin(incumbent.gap / 2) < self.bound:
                self._complete(found)
        if not self._is_done:
            setups.descend(phase)
            self._complete_best()

    def _raise_root(self, root: Volume, guess: float, deadline: Deadline) -> None:
        cutoff = self._incumbent.cutoff if root is self._root else np.inf
        root.ascend(self._parameters.root, deadline, cutoff, guess)

    def _plan_roughly(self, lift: float) -> None:
        """First with no delivery in doubt, which keeps the LP small."""
        incumbent, parameters, z = self._incumbent, self._parameters, self._problem.model.delivered
        domain = self._setups.rounded(self._setups.root.mean[self._problem.model.set_up.places] + lift)
        settled, time = self._setups.root.settled(domain), incumbent.spare_time(0.5)
        settled.ascend(parameters.leaf, time)
        settled.mean[z.places] = settled.best[z.places]
        self._complete(settled)
        if incumbent.cost == np.inf:
            self._complete(settled.converge(parameters.leaf, time))
            incumbent.repair(parameters.patience)

    def _try_setups(self, node: Volume) -> None:
        setups, y = self._setups, self._problem.model.set_up.places
        start = node if node.relaxation is setups.root.relaxation else setups.best or setups.root
        self._complete(setups.evaluate(start, node.mean[y], self._incumbent.spare_time()))

    def _complete_best(self) -> None:
        """Make a plan with the best set-ups so far, which may be the sample's."""
        setups, time = self._setups, self._incumbent.spare_time(self._parameters.first_phase)
        if self._sample and self._sample.best:
            setups.evaluate(setups.best or setups.root, self._sample.best.domain.setups.may, time)
        self._complete(setups.best)

    def _complete(self, settled: Volume | None) -> None:
        is_bound = self._setups.root is self._root and self._root.relaxation.is_valid
        if settled and settled.bound < (self._incumbent.cutoff if is_bound else np.inf):
            cost = self._incumbent.complete(settled) - settled.margin(self._parameters.usual_loss)
            # Rounding may cost much, and the volume algorithm can stall where a rule is barely met.
            if settled in self._setups.estimates:
                self._setups.estimates[settled] = max(settled.bound, min(cost, 1e300))
        self._setups.ceiling = self._incumbent.cost if is_bound else np.inf

    def _seek_any_plan(self, proves: bool) -> None:
        """Repair the nearest plan. Failing that, try to show that there is none."""
        incumbent, problem, parameters = self._incumbent, self._problem, self._parameters
        incumbent.repair()
        if incumbent.cost == np.inf and not self._is_done:
            self._plan_roughly(1)
        if incumbent.cost < np.inf or self._is_done:
            return
        # Farkas's lemma: without costs every plan is worth 0, so a positive bound leaves none.
        free, enough = Volume(Relaxation(problem, 0 * problem.cost)), 1e-6 * problem.penalty
        time = incumbent.spare_time(parameters.first_phase)
        free.ascend(parameters.proof, time, enough, 1e3 * enough)
        if free.bound >= enough:
            self._bound = np.inf
        elif problem.fits_milp:
            seconds = self._deadline.remaining / 4 if proves else parameters.brief_seconds
            self._bound = max(self._bound, self._solve_milp(self._root.domain, seconds))

    def _close_gap(self) -> None:
        """Take turns at the bound, the set-ups and the buyers' plans."""
        for _ in range(self._parameters.root.rounds + (self._sample is not None)):
            self._raise_root(self._root, self._guess, self._deadline)
        self.tree, incumbent = BranchingTree(self._root), self._incumbent
        roulette = Roulette(3, self._deadline, head_start=self._parameters.brief_seconds / 2)
        while not self._is_done and (weights := self._claims_to_time()).any():
            bound, cost = self.bound, incumbent.unrounded.cost
            with roulette.turn(weights) as turn:
                gain = (self._raise_bound, self._search_setups, incumbent.improve)[turn.move]()
                gain = gain or np.nan_to_num(cost - incumbent.unrounded.cost, posinf=0)
                turn.gain = self._parameters.plan_weight * gain + np.nan_to_num(
                    self.bound - bound, posinf=0
                )
            incumbent.on_step(self.tree.nodes)

    @property
    def _guess(self) -> float:
        """About what the best set-ups so far would cost with their best plan."""
        return min(self._setups.to_beat, self._incumbent.cost)

    def _claims_to_time(self) -> Floats:
        """The gap below the guess is for the tree and the windows, and that above it for the plan.

        Windows and fix-and-optimise lose their share as they go on failing.
        """
        incumbent, parameters, below, above = self._incumbent, self._parameters, 1.0, 1.0
        if self._least_open >= incumbent.cutoff:  # The bound can rise no more.
            return np.array([0.0, 0.0, not incumbent.has_stalled(9)])
        if incumbent.cost < np.inf:
            below = max(self._guess - max(self.bound, self._root.bound), 0)
            above = incumbent.cost - self._guess + 0.01 * below
            above += below / 3 * (incumbent.unrounded is not incumbent)  # The guess is rough.
        may_look = (self._sample or self.tree.nodes >= 20) and incumbent.spare_time().remaining
        windows = (
            (3 if self._sample else 1) * below / (1 + self._failed_windows / parameters.patience)
        )
        plan = parameters.plan_weight * above / (1 + incumbent.failures / parameters.patience) ** 3
        return np.array([below + 0.15 * above + 1e-300, windows if may_look else 0, plan])

    def _raise_bound(self) -> None:
        """Work on the lowest bound. HiGHS has a leaf for twice as long on each visit."""
        tree, cutoff, began = self.tree, self._incumbent.cutoff, self._deadline.elapsed
        parameters, leaves = self._parameters, self._leaves
        has_time = self._milp_seconds < parameters.leaf_share * began
        if self._least_open < tree.least_open and (has_time or tree.least_open >= cutoff):
            known, _, visits, setups = leaves[0]
            bound = self._solve_milp(setups, parameters.brief_seconds * 2**visits)
            self._milp_seconds += self._deadline.elapsed - began
            heapq.heappop(leaves)
            self._keep_leaf(max(known, bound), visits + 1, setups)
            return
        is_own = self._setups.root is self._root
        for bound, node, is_leaf in tree.step(cutoff, self._deadline):
            if is_leaf:
                node = node.settled(node.domain).converge(parameters.leaf, self._deadline, cutoff)
                self._keep_leaf(max(bound, node.bound), 0, node.domain)
            if is_leaf and is_own:
                self._complete(node)
            elif node.bound < self._guess:
                self._try_setups(node)

    def _keep_leaf(self, bound: float, visits: int, setups: ExplicitDomain) -> None:
        if bound < min(self._incumbent.cutoff, self._milp_ceiling) and self._problem.fits_milp:
            heapq.heappush(
                self._leaves,
                (bound, setups.lower.tobytes() + setups.upper.tobytes(), visits, setups),
            )
        else:
            self.tree.least_closed = min(self.tree.least_closed, bound)

    def _search_setups(self) -> None:
        """A sample has several windows, as a plan for all the buyers takes far longer."""
        setups, before = self._sample or self._setups, self._incumbent.unrounded.cost
        time, (least, most) = self._incumbent.spare_time(), self._parameters.beam_widths
        for _ in range(5 if self._sample else 1):
            setups.search_window(min(least + self._failed_windows // 2, most), time)
            setups.descend(time)
        self._complete_best()
        self._failed_windows = (self._failed_windows + 1) * (
            self._incumbent.unrounded.cost >= before
        )

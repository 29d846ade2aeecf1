"""The order of work: prices, first plans, and then whatever promises most for the gap."""

from collections.abc import Callable

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.ascent import Ascent
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.matching import Matcher, can_match
from perishlot.solvers.daily.plan import Plan
from perishlot.solvers.daily.polishing import Polisher
from perishlot.solvers.daily.relaxation import Relaxation
from perishlot.solvers.daily.setting import Setting
from perishlot.solvers.daily.setups import SetupSearch
from perishlot.solvers.daily.stand_in import stand_in_for
from perishlot.solvers.daily.tree import Tree
from perishlot.solvers.daily.whole import fits_milp, is_small, solve_milp
from perishlot.solvers.deadline import Deadline

_ROUND_STEPS, _ROUNDS = 25, 3
# With time for fewer rounds than this, a rough plan comes before a good one.
_HURRY = 60
_BRIEF_SECONDS, _BRIEF_WINDOWS = 2.0, 2
# The share of what the buyers' plans could still gain that makes a turn of work worthwhile.
_WORTHWHILE = 0.005


class Planner:
    """One search. `announce` is told of each better plan."""

    def __init__(
        self,
        setting: Setting,
        deadline: Deadline,
        gap: float,
        seed: int = 0,
        announce: Callable[[Plan], object] = id,
    ) -> None:
        self.setting, relaxation = setting, Relaxation(setting, deadline)
        self.incumbent = Incumbent(relaxation, deadline, gap, announce)
        self._root = Ascent(relaxation)
        self._setups = SetupSearch(self._root, self.incumbent, seed)
        self._polisher = Polisher(setting, seed)
        self._matcher = Matcher(setting, seed) if can_match(setting) else None
        self._idle_seconds = np.zeros(2)
        """What matching and polishing have each used since they last paid."""
        self._matching_gain = 0.0
        self._bound = np.inf if relaxation.tariff.has_stranded_demand() else 0.0
        self._tree: Tree | None = None
        self._fruitless_windows = 0
        self._seed = seed
        self._stand_in: Planner | None = None

    @property
    def bound(self) -> float:
        """No plan costs less. It is infinite if there is none."""
        bound = max(self._bound, self._root.bound, self._tree.bound if self._tree else 0)
        if self.incumbent.plan:
            return min(bound, self.incumbent.cost)
        return np.inf if bound >= self.incumbent.cutoff else bound

    @property
    def nodes(self) -> int:
        return self._tree.nodes if self._tree else 0

    @property
    def is_done(self) -> bool:
        return self.bound >= self.incumbent.cutoff or self.incumbent.deadline.passed

    def begin(self) -> None:
        """A good plan by a fixed amount of work, if the time allows it."""
        incumbent = self.incumbent
        if not self.is_done and (other := stand_in_for(self.setting)):
            self._stand_in = Planner(other, incumbent.deadline, incumbent.gap, self._seed)
            self._stand_in._seek_setups(id, 0.4)
            self._follow(self._stand_in)
        if not incumbent.plan:
            self._seek_setups(incumbent.complete, 0.9)
        if not (incumbent.plan or self.is_done):
            incumbent.complete(self._roughly(self.setting.may_set_up, 2 * _ROUND_STEPS))

    def _roughly(self, set_up: Flags, steps: int) -> Ascent:
        incumbent, settled = self.incumbent, self._root.settled(set_up)
        return settled.climb(steps, settled.above(0.02), incumbent.cutoff, incumbent.time_to_look())

    def _seek_setups(self, use: Callable[[Ascent | None], object], share_of_time: float) -> None:
        """Round the first prices, dive from better ones, and descend. `use` gets each result."""
        incumbent, root = self.incumbent, self._root
        phase = Deadline(share_of_time * incumbent.deadline.remaining)

        def in_time() -> Deadline:
            return Deadline(min(phase.remaining, incumbent.time_to_look().remaining))

        for turn in range(_ROUNDS):
            if self.is_done:
                return
            self._raise_root(in_time())
            if self.setting.is_plain:
                use(incumbent.judge(root, root.mean_set_up > 0.5, in_time()))
            elif turn == 0 and phase.remaining < _HURRY * phase.elapsed:
                rough = self._roughly(root.mean_set_up > 0.1, _ROUND_STEPS // 2)
                rough.mean_delivered[:] = rough.delivered  # With none in doubt, the LP is small.
                use(rough)
        if not self.is_done:
            found = incumbent.judge(root, self._setups.dive(in_time()), in_time())
            if found and found.bound * (1 - incumbent.gap / 2) < root.bound:
                use(found)
        if not self.is_done:
            self._setups.descend(in_time())
            use(incumbent.setups)

    def _raise_root(self, deadline: Deadline) -> None:
        root, incumbent = self._root, self.incumbent
        root.climb(_ROUND_STEPS, incumbent.target(root, 0.15), incumbent.cutoff, deadline)
        incumbent.floor = root.bound

    def _follow(self, stand_in: "Planner") -> None:
        incumbent = self.incumbent
        if proposed := stand_in.incumbent.setups:
            start, set_up = incumbent.setups or self._root, proposed.setups.may
            found = incumbent.judge(start, set_up, incumbent.time_to_look(0.25))
            if not found and self.setting.case_size.any():
                found = self._roughly(set_up, 2 * _ROUND_STEPS)
            incumbent.complete(found)

    def finish_briefly(self) -> None:
        """A little more work for a caller who needs no bound."""
        setting = self.setting
        if self.is_done:
            return
        if is_small(setting) or (fits_milp(setting) and not self.incumbent.plan):
            self._bound = solve_milp(setting, self._root.setups, self.incumbent, _BRIEF_SECONDS)
        else:
            for _ in range(_BRIEF_WINDOWS):
                self._search_window()

    def carry_on(self, seconds_left: Callable[[], float]) -> None:
        """Work on the gap until it closes, or the deadline or `seconds_left` says to stop."""
        incumbent, setting, root = self.incumbent, self.setting, self._root
        if self.is_done:
            return
        exact_leaves = setting.is_plain and not root.relaxation.size
        if (is_small(setting) and not exact_leaves) or (fits_milp(setting) and not incumbent.plan):
            self._bound = solve_milp(setting, root.setups, incumbent, seconds_left())
            if self.is_done or self._bound < setting.most_milp_bound:
                return
        for _ in range(_ROUNDS + bool(self._stand_in)):
            self._raise_root(Deadline(min(seconds_left(), incumbent.deadline.remaining)))
        if self._matcher and not self.is_done and seconds_left() > 0:
            self._polish()
        self._tree = tree = Tree(root, incumbent)
        tasks, due = (tree.step, self._search_window, self._polish), np.zeros(3)
        while not (self.is_done or tree.is_finished) and seconds_left() > 0:
            shares, began = self._shares_of_time(), incumbent.deadline.elapsed
            task = int(np.where(shares > 0, due, -np.inf).argmax())
            tasks[task]()
            due += (incumbent.deadline.elapsed - began) * (shares - (np.arange(3) == task))

    def _shares_of_time(self) -> Floats:
        """For the bound, the set-ups and the buyers' plans, by their parts of the gap."""
        incumbent = self.incumbent
        if not (incumbent.plan and incumbent.time_to_look().remaining):
            return np.array([1.0, 0, 0])
        of_setups = max(incumbent.estimate - self.bound, 0)
        of_buyers = incumbent.cost - incumbent.estimate
        hope = 1 / (1 + self._fruitless_windows / (20 if self._stand_in else 5))
        weights = np.array(
            [
                of_setups + 0.15 * of_buyers + 1e-300,
                of_setups * hope * (self.nodes >= 20 or self._stand_in is not None),
                of_buyers / max(self._polisher.passes, 1) ** 2,
            ]
        )
        shares: Floats = weights / weights.sum()
        return shares

    def _search_window(self) -> None:
        incumbent, searcher = self.incumbent, self._stand_in or self
        self._fruitless_windows += 1
        if not searcher._setups.search_window(incumbent.time_to_look()):
            return
        self._fruitless_windows = 0
        if self._stand_in:
            self._follow(self._stand_in)
        else:
            incumbent.complete(incumbent.setups)

    def _polish(self) -> None:
        incumbent, idle = self.incumbent, self._idle_seconds
        if not (plan := incumbent.plan):
            return
        began, before = incumbent.deadline.elapsed, incumbent.cost
        rough, incumbent.rough = incumbent.rough, None
        # A rough plan with other set-ups may only seem worse, as the best has had this work.
        rival = rough if rough and rough.cost - self._matching_gain <= before else None
        matcher = self._matcher if rival or idle[0] <= idle[1] else None
        if matcher is None:
            incumbent.take(self._polisher.improved(plan, incumbent.deadline))
        elif found := matcher.improved(
            rival or plan, incumbent.setups or self._root, incumbent.deadline
        ):
            self._matching_gain = max(self._matching_gain, (rival or plan).cost - found.cost)
            incumbent.take(found)
        paid = before - incumbent.cost > _WORTHWHILE * (before - incumbent.estimate)
        tool = int(matcher is None)
        idle[tool] = 0 if paid else idle[tool] + incumbent.deadline.elapsed - began

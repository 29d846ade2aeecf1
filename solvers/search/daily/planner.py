"""The order of work: prices, first plans, and then whatever promises most for the gap."""

from collections.abc import Callable

import numpy as np

from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.completion import replan
from perishlot.solvers.search.daily.incumbent import Incumbent
from perishlot.solvers.search.daily.plan import Plan
from perishlot.solvers.search.daily.relaxation import Relaxation
from perishlot.solvers.search.daily.setting import Setting
from perishlot.solvers.search.daily.setups import SetupSearch
from perishlot.solvers.search.daily.tree import Tree, fits_milp, path_count, solve_milp

_ROUND_STEPS = 25
ROOT_ROUNDS = 6
SMALL_PATHS = 2500
REPLAN_SALES = 40
_BRIEF_SECONDS = 2.0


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
        self._root, self._setups = Ascent(relaxation), SetupSearch(seed)
        self._random = np.random.default_rng(seed)
        self._bound = np.inf if relaxation.tariff.has_stranded_demand() else 0.0
        self._tree: Tree | None = None
        self._waiting: list[int] = []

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
        """A bound and a good plan, by a fixed amount of work."""
        incumbent, root, setups = self.incumbent, self._root, self._setups
        for turn in range(ROOT_ROUNDS):
            if self.is_done:
                return
            guess = root.bound + abs(root.bound) * (0.05 if turn else 0.2) + self._setup_costs(turn)
            root.climb(_ROUND_STEPS, min(guess, incumbent.estimate), incumbent.cutoff, self._look())
            if turn == 0 or self.setting.is_plain:
                set_up = root.mean_set_up > (0.5 if turn else 0.25)
                incumbent.complete(setups.judge(root, set_up, incumbent.estimate, self._look()))
        if not self.is_done:
            set_up = setups.dive(root, min(incumbent.estimate, root.bound * 1.05), self._look())
            found = setups.judge(root, set_up, np.inf, self._look())
            incumbent.note(found)
            if found.bound * (1 - incumbent.gap / 2) < root.bound:
                incumbent.complete(found)
        if not self.is_done and incumbent.setups:
            incumbent.complete(setups.descend(incumbent.setups, self._look(0.3)))
        if not self.is_done and not incumbent.plan:
            everything = self.setting.may_set_up
            incumbent.complete(setups.judge(root, everything, np.inf, self._look()))

    def _setup_costs(self, turn: int) -> float:
        """At no prices the bound has no set-ups, and a plan may have one on most days."""
        return 0.0 if turn else 0.3 * float(self.setting.network.setup_cost.sum())

    def _look(self, share: float = 1) -> Deadline:
        return Deadline(self.incumbent.time_to_look().remaining * share)

    def finish_briefly(self) -> None:
        """Where the problem is small, or has no plan yet, let HiGHS have a short look."""
        if not self.is_done and self._suits_milp():
            self._bound = solve_milp(
                self.setting, self._root.setups, self.incumbent, _BRIEF_SECONDS
            )

    def _suits_milp(self) -> bool:
        small = path_count(self.setting) <= SMALL_PATHS
        return fits_milp(self.setting) and (small or not self.incumbent.plan)

    def carry_on(self, seconds_left: Callable[[], float]) -> None:
        """Work on the gap until it closes, or the deadline or `seconds_left` says to stop."""
        incumbent, setting, root = self.incumbent, self.setting, self._root
        if self.is_done:
            return
        if self._suits_milp() and not setting.is_plain:
            self._bound = solve_milp(setting, root.setups, incumbent, seconds_left())
            return
        if incumbent.setups:
            incumbent.complete(incumbent.setups, thorough=True)
        root.climb(
            4 * _ROUND_STEPS,
            min(incumbent.estimate, root.bound * 1.05),
            incumbent.cutoff,
            self._look(),
        )
        self._tree = tree = Tree(root, incumbent)
        tasks, spent = (tree.step, self._shake, self._polish), np.zeros(3)
        self.spent = spent
        while not (self.is_done or tree.is_finished) and seconds_left() > 0:
            began, promise = incumbent.deadline.elapsed, self._promise()
            task = int(np.argmax(promise / promise.sum() * (spent.sum() + 1e-9) - spent))
            tasks[task]()
            spent[task] += incumbent.deadline.elapsed - began

    def _promise(self) -> np.ndarray:
        """How the time is shared between the bound, the set-ups and the buyers' plans."""
        incumbent = self.incumbent
        if not incumbent.plan:
            return np.array([1, 1, 0])
        to_setups = max(incumbent.estimate - self.bound, 0)
        to_buyers = incumbent.cost - incumbent.estimate
        return np.array([to_setups + 0.15 * to_buyers + 1e-300, 0.3 * to_setups, to_buyers])

    def _shake(self) -> None:
        incumbent = self.incumbent
        if incumbent.setups:
            found = self._setups.shake(incumbent.setups, self._root, self._look())
            if incumbent.note(found):
                incumbent.complete(found)
                incumbent.complete(found, thorough=True)

    def _polish(self) -> None:
        """Let HiGHS plan a few buyers again, each in its turn."""
        incumbent, network = self.incumbent, self.setting.network
        assert incumbent.plan
        count = len(network.transit_time)
        size = max(REPLAN_SALES * count // network.demand.size, 1)
        if not self._waiting:
            self._waiting = self._random.permutation(count).tolist()
        buyers = np.isin(np.arange(count), self._waiting[:size])
        del self._waiting[:size]
        incumbent.take(replan(incumbent.plan, buyers, min(self._look().remaining, 1), 1e-4))

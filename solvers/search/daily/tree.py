"""Branch and bound on the set-ups, lowest bound first."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.incumbent import Incumbent
from perishlot.solvers.search.daily.plan import Plan
from perishlot.solvers.search.daily.program import Part, Program
from perishlot.solvers.search.daily.routing import open_paths
from perishlot.solvers.search.daily.setting import Choice, Setting

NODE_STEPS = 30
_LEAF_STEPS = 150
# Beyond so many stored prices, a node starts from those of an ancestor.
_MOST_STORED = 60_000_000
_MOST_MILP_PATHS = 600_000


class _Node(NamedTuple):
    bound: float
    number: int
    setups: Choice
    start: Ascent
    branch: int
    """The place of the set-up to branch on, or -1 if all are settled."""
    visits: int = 0


class Tree:
    def __init__(self, root: Ascent, incumbent: Incumbent) -> None:
        self._incumbent, self._setting = incumbent, root.relaxation.setting
        self._open: list[_Node] = []
        self._numbers, self._closed_bound = itertools.count(), np.inf
        self._capacity = _MOST_STORED // len(root.prices) if len(root.prices) else np.inf
        self.nodes = 0
        self._add(root.bound, root, root)

    @property
    def bound(self) -> float:
        return min([self._closed_bound, *(node.bound for node in self._open[:1])])

    @property
    def is_finished(self) -> bool:
        return not self._open or self._open[0].bound >= self._incumbent.cutoff

    @property
    def is_at_leaf(self) -> bool:
        """Whether branching can no longer raise the bound."""
        return self._open[0].visits > 0

    def lowest(self) -> Ascent:
        return self._open[0].start

    def step(self) -> None:
        """Work on the node with the lowest bound."""
        node = heapq.heappop(self._open)
        if node.branch < 0:
            self._settle(node)
            return
        incumbent = self._incumbent
        for value in (True, False):
            must, may = (flags.copy() for flags in node.setups)
            must.flat[node.branch] = may.flat[node.branch] = value
            child = node.start.under(Choice(must, may))
            child.climb(NODE_STEPS, self._target(child), incumbent.cutoff, incumbent.deadline)
            child.shrink()
            start = child if len(self._open) < self._capacity else node.start
            self._add(max(child.bound, node.bound), child, start)
            self.nodes += 1

    def _target(self, ascent: Ascent) -> float:
        estimate = self._incumbent.estimate
        return estimate if estimate < np.inf else ascent.bound + 0.05 * abs(ascent.bound)

    def _add(self, bound: float, ascent: Ascent, start: Ascent) -> None:
        mean, undecided = ascent.mean_set_up, ascent.undecided
        doubt = (mean * (1 - mean) + 1e-3 * mean + 1e-9) * undecided
        branch = int(doubt.argmax()) if undecided.any() else -1
        self._push(_Node(bound, next(self._numbers), ascent.setups, start, branch))
        if doubt.max() < 0.1 and bound < self._incumbent.estimate and self.nodes:
            incumbent = self._incumbent
            settled = ascent.settled(mean > 0.5)
            settled.climb(
                2 * NODE_STEPS, incumbent.estimate, incumbent.estimate, incumbent.deadline
            )
            if incumbent.note(settled):
                incumbent.complete(settled)

    def _push(self, node: _Node) -> None:
        if node.bound < self._incumbent.cutoff:
            heapq.heappush(self._open, node)
        else:
            self._closed_bound = min(self._closed_bound, node.bound)

    def _settle(self, node: _Node) -> None:
        """First better prices and a plan; then HiGHS, for twice as long on each visit."""
        incumbent, setting = self._incumbent, self._setting
        if not node.visits:
            leaf = node.start.under(node.setups)
            leaf.climb(_LEAF_STEPS, self._target(leaf), incumbent.cutoff, incumbent.deadline)
            if leaf.bound <= incumbent.estimate * 1.001:
                incumbent.complete(leaf, thorough=True)
            self._push(node._replace(bound=max(node.bound, leaf.bound), start=leaf, visits=1))
        elif fits_milp(setting):
            bound = solve_milp(setting, node.setups, incumbent, 2.0**node.visits)
            self._push(node._replace(bound=max(node.bound, bound), visits=node.visits + 1))
        else:
            self._closed_bound = min(self._closed_bound, node.bound)


def path_count(setting: Setting) -> int:
    """About how many paths there are to all sales."""
    reach = np.minimum(setting.reach, setting.window)
    return int((reach * (reach + 1) // 2) @ np.count_nonzero(setting.network.demand, axis=1))


def fits_milp(setting: Setting) -> bool:
    return setting.follows_all and path_count(setting) <= _MOST_MILP_PATHS


def solve_milp(setting: Setting, setups: Choice, incumbent: Incumbent, seconds: float) -> float:
    """Give HiGHS every path that these set-ups leave open. Returns its bound."""
    may, everyone = setting.may_leave, np.ones(len(setting.may_leave), dtype=bool)
    paths = open_paths(setting, np.arange(len(setting.reach)), setups.may, may)
    part, deliveries = (
        Part.beside(everyone, Plan.empty(setting)),
        Choice(may & setting.days_given, may),
    )
    program = Program(setting, part, paths, setups, deliveries)
    seconds = min(seconds, incumbent.deadline.remaining)
    found = program.solve(seconds, 0.8 * incumbent.gap, incumbent.cost)
    if found.values is not None:
        incumbent.take(program.plan(found.values).trimmed())
    if found.interrupted:
        raise KeyboardInterrupt
    return found.bound

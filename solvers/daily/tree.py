"""Branch and bound on the set-ups, lowest bound first."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.ascent import Ascent
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.setting import Choice
from perishlot.solvers.daily.whole import fits_milp, solve_milp

_NODE_STEPS, _LEAF_STEPS, _LEAF_ROUNDS = 10, 30, 3
# Beyond so many stored prices, a node starts from those of an ancestor.
_MOST_STORED = 100_000_000
_NEARLY_WHOLE, _ALIKE = 0.1, 0.2


class _Node(NamedTuple):
    bound: float
    number: int
    setups: Choice
    start: Ascent
    branch: Flags
    """The set-ups to branch on; none if all are settled."""
    visits: int = 0


class Tree:
    """Unless it is `proving`, it only seeks promising set-ups, and its bound means nothing.

    It may then branch on a day's set-ups `together`, where the products are alike.
    """

    def __init__(
        self, root: Ascent, incumbent: Incumbent, *, proving: bool = True, together: bool = False
    ) -> None:
        self._incumbent, self._setting = incumbent, root.relaxation.setting
        self._proving, self._together = proving, together and not proving
        self._open: list[_Node] = []
        self._stubborn: list[_Node] = []
        """Leaves that their prices do not close."""
        self._milp_credit = -1.0
        self._numbers, self._closed_bound = itertools.count(), np.inf
        self._capacity = _MOST_STORED // (root.size + 1)
        self.nodes = 0
        self._add(root.bound, root, root)

    @property
    def bound(self) -> float:
        return min(self._closed_bound, _least(self._open), _least(self._stubborn))

    @property
    def is_finished(self) -> bool:
        return min(_least(self._open), _least(self._stubborn)) >= self._cutoff

    @property
    def _cutoff(self) -> float:
        return self._incumbent.cutoff if self._proving else self._incumbent.estimate

    def step(self) -> None:
        """Work on the lowest bound. HiGHS gets half the time while other nodes may hold plans."""
        deadline, least_open = self._incumbent.deadline, _least(self._open)
        began, waiting = deadline.elapsed, _least(self._stubborn) < least_open
        if waiting and (self._milp_credit >= 0 or least_open >= self._cutoff):
            self._solve_leaf(heapq.heappop(self._stubborn))
            self._milp_credit -= deadline.elapsed - began
            return
        node = heapq.heappop(self._open)
        if node.branch.any():
            self._branch(node)
        elif self._proving:
            self._price_leaf(node)
        self._milp_credit += waiting * (deadline.elapsed - began)

    def _branch(self, node: _Node) -> None:
        incumbent = self._incumbent
        for value in (True, False):
            child = node.start.under(node.setups.with_value(node.branch, value))
            child.climb(_NODE_STEPS, incumbent.target(child, 0.1), self._cutoff, incumbent.deadline)
            child.shrink()
            start = child if len(self._open) < self._capacity else node.start
            self.nodes += 1
            self._add(max(child.bound, node.bound), child, start)

    def _add(self, bound: float, ascent: Ascent, start: Ascent) -> None:
        incumbent, branch = self._incumbent, branch_for(ascent, together=self._together)
        self._push(_Node(bound, next(self._numbers), ascent.setups, start, branch))
        if doubt(ascent).max() < _NEARLY_WHOLE and bound < incumbent.estimate:
            better = incumbent.judge(ascent, ascent.mean_set_up > 0.5, incumbent.time_to_look())
            if self._proving:
                incumbent.complete(better)

    def _push(self, node: _Node) -> None:
        if node.bound < self._cutoff:
            heapq.heappush(self._stubborn if node.visits else self._open, node)
        else:
            self._closed_bound = min(self._closed_bound, node.bound)

    def _price_leaf(self, node: _Node) -> None:
        incumbent, leaf = self._incumbent, node.start
        for _ in range(_LEAF_ROUNDS):
            leaf = leaf.under(node.setups)
            leaf.climb(_LEAF_STEPS, leaf.above(0.005), self._cutoff, incumbent.deadline)
        incumbent.complete(leaf)
        self._push(node._replace(bound=max(node.bound, leaf.bound), start=leaf, visits=1))

    def _solve_leaf(self, node: _Node) -> None:
        """HiGHS has twice as long on each visit."""
        setting, bound = self._setting, node.bound
        if fits_milp(setting):
            bound = max(bound, solve_milp(setting, node.setups, self._incumbent, 2.0**node.visits))
        if fits_milp(setting) and bound < setting.most_milp_bound:
            self._push(node._replace(bound=bound, visits=node.visits + 1))
        else:
            self._closed_bound = min(self._closed_bound, bound)


def doubt(ascent: Ascent) -> Floats:
    """How far each set-up is from whole."""
    return ascent.mean_set_up * (1 - ascent.mean_set_up) * ascent.undecided


def branch_for(ascent: Ascent, *, together: bool = False) -> Flags:
    """The set-up in most doubt, weighted by what its batch sells, and perhaps those like it."""
    mean, doubts, branch = ascent.mean_set_up, doubt(ascent), np.zeros_like(ascent.undecided)
    if ascent.undecided.any():
        merit = np.where(ascent.undecided, (doubts + 1e-3) * (ascent.volumes() + 1e-300), -1)
        product, day = np.unravel_index(merit.argmax(), merit.shape)
        if together:
            alike = np.abs(mean[:, day] - mean[product, day]) < _ALIKE
            branch[:, day] = alike & (doubts[:, day] > _NEARLY_WHOLE / 2)
        branch[product, day] = True
    return branch


def _least(heap: list[_Node]) -> float:
    return heap[0].bound if heap else np.inf

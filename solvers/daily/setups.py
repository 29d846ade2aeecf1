"""Look for good days of production. A choice is judged by its bound, which is near its cost."""

from collections.abc import Iterator

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.daily.ascent import Ascent
from perishlot.solvers.daily.incumbent import Incumbent
from perishlot.solvers.daily.setting import Choice
from perishlot.solvers.daily.tree import Tree, branch_for, doubt
from perishlot.solvers.deadline import Deadline

_STEPS, _UNLIKELY = 10, 0.05
_WINDOW_DAYS, _WINDOW_SETUPS, _WINDOW_NODES = (5, 14), 35, 40


class SetupSearch:
    """Whatever it finds, it leaves in `Incumbent.setups`."""

    def __init__(self, root: Ascent, incumbent: Incumbent, seed: int) -> None:
        self._root, self._incumbent, self._setting = root, incumbent, root.relaxation.setting
        self._random = np.random.default_rng(seed)
        self._tried: set[bytes] = set()

    def dive(self, deadline: Deadline) -> Flags:
        """Branch, and follow the lower bound, until no set-up is in doubt."""
        ascent = self._root
        while doubt(ascent).max() > _UNLIKELY and not deadline.passed:
            branch, parent, cutoff = branch_for(ascent), ascent, np.inf
            for value in (True, False):
                child = parent.under(parent.setups.with_value(branch, value))
                if child.climb(_STEPS, child.above(0.03), cutoff, deadline).bound < cutoff:
                    ascent, cutoff = child, child.bound
        return ascent.mean_set_up > _UNLIKELY

    def descend(self, deadline: Deadline) -> None:
        """Add, drop or move set-ups for as long as that helps."""
        incumbent, before = self._incumbent, None
        while (best := incumbent.setups) and best is not before:
            before = best
            for move in self._moves():
                if deadline.passed:
                    return
                self._tried.add(best.setups.may.tobytes())
                set_up = _moved(best.setups.may, *move)
                if set_up.tobytes() not in self._tried:
                    self._tried.add(set_up.tobytes())
                    best = incumbent.judge(best, set_up, deadline) or best

    def search_window(self, deadline: Deadline) -> bool:
        """Branch on the set-ups of a few days, with the rest held. True if that finds better."""
        incumbent, before = self._incumbent, self._incumbent.setups
        if before is None:
            return False
        together = self._random.random() < 0.5
        free, set_up = self._window(np.inf if together else _WINDOW_SETUPS), before.setups.may
        root = self._root.under(Choice(set_up & ~free, set_up | free))
        root.climb(2 * _STEPS, before.bound, before.bound, deadline)
        tree = Tree(root, incumbent, proving=False, together=together)
        while tree.nodes < _WINDOW_NODES and not (tree.is_finished or deadline.passed):
            tree.step()
        if incumbent.setups is not before:
            self.descend(deadline)
        return incumbent.setups is not before

    def _window(self, most: float) -> Flags:
        """Some days in a row, for as many products as make about `most` set-ups."""
        n, random = self._setting.network, self._random
        length = int(random.integers(*_WINDOW_DAYS))
        span = np.arange(length) - length // 2 + int(random.integers(n.days))
        days = np.isin(np.arange(n.days), span % n.days if n.repeat else span)
        products = random.permutation(len(n.unit_cost)) < most / days.sum()
        free: Flags = products[:, None] & days & self._setting.may_set_up
        return free

    def _moves(self) -> Iterator[tuple[slice, int, int]]:
        """For all products together and then for each: a day, and the day to swap it with."""
        n = self._setting.network
        working, products = np.flatnonzero(n.working).tolist(), len(n.unit_cost)
        for group in [slice(None)] * (products > 1) + [slice(p, p + 1) for p in range(products)]:
            for place, day in enumerate(working):
                yield group, day, day
                if n.repeat or day != working[-1]:
                    yield group, day, working[(place + 1) % len(working)]


def _moved(set_up: Flags, products: slice, day: int, other: int) -> Flags:
    moved = set_up.copy()
    if day == other:
        moved[products, day] = set_up[products, day].mean() < 0.5
    else:
        moved[products, [day, other]] = set_up[products, [other, day]]
    return moved

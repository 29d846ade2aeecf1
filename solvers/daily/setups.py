"""Good set-ups, by beam search (Ow and Morton, 1988) and local search.

Once the set-ups are settled, the Lagrangian bound is mostly close to the cost of their best plan.
So set-ups are compared by that bound, which is far quicker to find than a plan.
"""

import itertools
from operator import attrgetter

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats
from perishlot.solvers.daily.branching import children
from perishlot.solvers.daily.problem import ExplicitDomain
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline


class SetupSearch:
    """It keeps the set-ups that promise the cheapest plan as `best`."""

    def __init__(self, root: Volume, seed: int) -> None:
        self.root, self._problem = root, (problem := root.problem)
        self._parameters, self._y = problem.parameters, problem.model.set_up.places
        self._random, self._windows = np.random.default_rng(seed), 0
        self.known_cost = np.inf
        self._estimates: dict[Volume, float] = {}
        """The settled set-ups that have been the best, each with the cost expected of its plan."""
        self._tried: dict[bytes, float] = {}
        """The bound at which set-ups were given up. It is infinite for those with an estimate."""

    @property
    def best(self) -> Volume | None:
        return min(self._estimates, key=self._estimates.__getitem__, default=None)

    @property
    def to_beat(self) -> float:
        """Other set-ups are promising if their bound stays below this."""
        if (best := self.best) is None:
            return np.inf
        noise = self._parameters.convergence if len(best.multipliers) else 1e-12
        return min(self._estimates[best] - best.margin(noise), self.known_cost)

    def rounded(self, set_up: Floats | Flags) -> ExplicitDomain:
        """With these set-ups rounded, the likeliest first, as far as the rules allow."""
        domain = self.root.domain
        if whole := domain.fixed(self._y, set_up > 0.5).propagated():
            return whole
        for place in np.argsort(-1.0 * set_up, axis=None, kind="stable")[:, None]:
            if domain.setups.undecided.flat[place[0]]:
                value = set_up.flat[place] > 0.5
                domain = domain.fixed(place, value).propagated() or domain.fixed(place, ~value)
        return domain

    def evaluate(self, start: Volume, set_up: Floats | Flags, deadline: Deadline) -> Volume | None:
        """These set-ups, settled, if they promise the most so far. They are then kept."""
        domain, to_beat = self.rounded(set_up), self.to_beat
        key = domain.setups.may.tobytes()
        if self._tried.get(key, -np.inf) >= to_beat or (self.best and deadline.passed):
            return None
        # An ascent from far off can stall, which flatters the set-ups. So two must agree.
        settled = start.moved_to(domain, as_leaf=True).ascend(deadline, to_beat)
        if settled.bound < to_beat and start is not self.root and len(start.multipliers):
            again = self.root.moved_to(domain, as_leaf=True).ascend(deadline, to_beat)
            settled = max(settled, again, key=attrgetter("bound"))
        if not -np.inf < settled.bound < to_beat or (self.best and deadline.passed):
            self._tried[key] = settled.bound
            return None
        self._tried[key], self._estimates[settled] = np.inf, settled.bound
        return settled

    def correct(self, settled: Volume, cost: float) -> None:
        """Its plan has this cost. Rounding may cost much, or its ascent may have stalled early."""
        if settled in self._estimates:
            allowance = settled.margin(self._parameters.usual_loss)
            self._estimates[settled] = max(settled.bound, cost - allowance)

    def dive(self, deadline: Deadline) -> ExplicitDomain:
        """Take the likeliest set-up of every other product, unchecked, until none is in doubt."""
        node, y, least = self.root, self._y, self._parameters.nearly_whole
        while node.doubts[y].any() and not deadline.passed:
            mean = node.mean[y] * node.domain.setups.undecided
            likeliest = y[mean >= mean.max(axis=1, keepdims=True).clip(least)][::2]
            if (child := node.moved_to(node.domain.fixed(likeliest, 1))).bound == np.inf:
                break
            node = child.ascend(deadline, rounds=2)
        return self.rounded(node.mean[y] + (1 - least) / 2)

    def search(self, root: Volume, width: int, deadline: Deadline, *, by_day: bool = False) -> None:
        """Branch in all nodes of the beam at once, and keep the `width` with the lowest bounds.

        The set-up most in doubt comes first, or `by_day` the earliest, which suits a wide beam.
        With many products, it often takes along those of its day that are about as likely.
        """
        beam, y, money = [root], self._y, self._problem.money[:, None]
        boldness = self._random.random() if by_day else 0.4
        together = boldness * len(y) > self._parameters.few_products
        while not deadline.passed and (open_nodes := [x for x in beam if x.doubts[y].any()]):
            mean, doubts = open_nodes[0].mean[y], open_nodes[0].doubts[y]
            if by_day:
                doubts[:, doubts.any(axis=0).argmax() + 1 :] = 0
            product, day = divmod((doubts * mean * money).argmax(), y.shape[1])
            is_alike = np.abs(mean[:, day] - mean[product, day]) < 0.2
            places, nodes = y[is_alike if together else [product], day], list[Volume]()
            for node in beam:
                cutoff = min([self.to_beat] + [each.bound for each in nodes[width - 1 :]])
                own = places[(node.doubts[places] > 0) & (node.bound < cutoff)]
                nodes += children(node, own, deadline, cutoff) if len(own) else [node]
                nodes.sort(key=attrgetter("bound"))
            beam = [node for node in nodes[:width] if node.bound < self.to_beat]
        for node in beam:  # Of those left in doubt, one too many costs less than one too few.
            self.evaluate(node, node.mean[y] + 0.3, deadline)

    def descend(self, deadline: Deadline) -> None:
        """Add or drop a set-up, or swap it with the next day's, for as long as that helps."""
        n, before = self._problem.network, None
        days, count = np.flatnonzero(n.working).tolist(), len(self._y)
        groups = [slice(None)] * (count > 1) + [slice(p, p + 1) for p in range(count)]
        pairs = list(itertools.pairwise(days + days[: n.repeat])) + [(day, day) for day in days]
        while (best := self.best) and best is not before:
            before = best
            for products, (day, other) in itertools.product(groups, sorted(pairs)):
                if deadline.passed:
                    return
                set_up = best.domain.setups.may.copy()
                set_up[products, [day, other]] = set_up[products, [other, day]]
                if day == other:
                    set_up[products, day] = set_up[products, day].mean() < 0.5
                best = self.evaluate(best, set_up, deadline) or best

    def search_window(self, deadline: Deadline) -> None:
        """Search again over some days, with the other set-ups held. The first window is longest."""
        if (best := self.best) is None:
            return
        n, random, parameters = self._problem.network, self._random, self._parameters
        (shortest, longest), (_, narrow, wide) = parameters.window_days, parameters.beam_widths
        length = random.integers(shortest, longest) if self._windows else longest
        first = np.clip(random.integers(n.days) - length // 2, 0, max(n.days - length, 0))
        is_held = (np.arange(n.days) - first - n.repeat * self._windows) % n.days >= length
        domain = self.root.domain.fixed(self._y[:, is_held], best.mean[self._y[:, is_held]])
        root = self.root.moved_to(domain).ascend(deadline)
        self.search(root, min(narrow + self._windows // 2, wide), deadline, by_day=True)
        self._windows += 1

"""Good set-ups, by beam search (Ow and Morton, 1988) and local search.

Once the set-ups are settled, the Lagrangian bound is mostly close to the cost of their best plan.
So set-ups are compared by that bound, which is far quicker to find than a plan.
"""

import itertools
from operator import attrgetter

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.daily.branching import branching_scores, children, is_in_doubt
from perishlot.solvers.daily.domain import ExplicitDomain
from perishlot.solvers.daily.volume import Volume
from perishlot.solvers.deadline import Deadline


class SetupSearch:
    def __init__(self, root: Volume, seed: int) -> None:
        self.root, self._problem = root, (problem := root.problem)
        self._parameters, self._y = problem.parameters, problem.model.set_up.places
        self._random = np.random.default_rng(seed)
        self.ceiling = np.inf
        """The cost of a known plan."""
        self.estimates: dict[Volume, float] = {}
        """The settled set-ups that have been the best, each with the cost expected of its plan."""
        self._tried: dict[bytes, float] = {}
        """The bound at which set-ups were given up. It is infinite for those with an estimate."""

    @property
    def best(self) -> Volume | None:
        return min(self.estimates, key=self.estimates.__getitem__, default=None)

    @property
    def to_beat(self) -> float:
        """Other set-ups are promising if their bound stays below this."""
        if (best := self.best) is None:
            return np.inf
        noise = self._parameters.convergence if len(best.multipliers) else 1e-12
        return min(self.estimates[best] - best.margin(noise), self.ceiling)

    def rounded(self, set_up: Floats | Flags) -> ExplicitDomain:
        """With these set-ups rounded, as far as the rules on set-ups allow. The surest go first."""
        domain = self.root.domain
        if whole := domain.fixed(self._y, set_up > 0.5).propagated():
            return whole
        for place in np.argsort(-1.0 * set_up, axis=None, kind="stable")[:, None]:
            value = set_up.flat[place] > 0.5
            domain = domain.fixed(place, value).propagated() or domain.fixed(place, ~value)
        return domain

    def evaluate(self, start: Volume, set_up: Floats | Flags, deadline: Deadline) -> Volume | None:
        """These set-ups, settled, if they promise the most so far. They are then kept."""
        domain, to_beat = self.rounded(set_up), self.to_beat
        if self._tried.get(key := domain.setups.may.tobytes(), -np.inf) >= to_beat:
            return None
        settled = start.settled(domain).converge(self._parameters.leaf, deadline, to_beat)
        # A bound that is below that of all plans has not converged, and would flatter them.
        is_low = settled.bound + settled.margin(self._parameters.convergence) < self.root.bound
        if self.best and (deadline.passed or is_low):
            return None
        if settled.bound >= to_beat:
            self._tried[key] = settled.bound
            return None
        self._tried[key], self.estimates[settled] = np.inf, settled.bound
        return settled

    def search(self, root: Volume, width: int, deadline: Deadline, together: bool = False) -> None:
        """Branch in all nodes of the beam at once, and keep the `width` with the lowest bounds.

        With `together`, the set-ups of one day that are about as likely go the same way.
        """
        beam = [root]
        while not deadline.passed and (places := self._next_setups(beam, together)) is not None:
            nodes: list[Volume] = []
            for node in beam:
                cutoff = min([self.to_beat] + [each.bound for each in nodes[width - 1 :]])
                own = places[is_in_doubt(node)[places]]
                branches = len(own) and node.bound < cutoff
                nodes += children(node, own, deadline, cutoff) if branches else [node]
                nodes.sort(key=attrgetter("bound"))
            beam = [node for node in nodes[:width] if node.bound < self.to_beat]
        for node in beam:  # Of those left in doubt, one too many costs less than one too few.
            self.evaluate(node, node.mean[self._y] + 0.3, deadline)

    def _next_setups(self, beam: list[Volume], together: bool) -> Integers | None:
        """The earliest in doubt, so that all nodes of the beam have come about equally far."""
        for node in beam:
            if (scores := (branching_scores(node) * is_in_doubt(node))[self._y]).any():
                of_day = self._y[:, day := scores.any(axis=0).argmax()]
                first = of_day[scores[:, day].argmax(), None]
                return (
                    of_day[abs(node.mean[of_day] - node.mean[first]) < 0.2] if together else first
                )
        return None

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

    def search_window(self, width: int, deadline: Deadline) -> None:
        """Search again over some days, with the other set-ups held."""
        if (best := self.best) is None:
            return
        n, random, parameters = self._problem.network, self._random, self._parameters
        together, length = random.random() < 0.5, random.integers(*parameters.window_days)
        span = np.arange(length) - length // 2 + random.integers(n.days)
        days = np.isin(np.arange(n.days), span % n.days if n.repeat else span)
        count = np.inf if together else parameters.window_setups / days.sum()
        held = self._y[~((random.permutation(len(self._y)) < count)[:, None] & days)]
        root = self.root.restricted(self.root.domain.fixed(held, best.mean[held]))
        self.search(root.converge(parameters.node, deadline), width, deadline, together)

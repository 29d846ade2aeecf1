"""Look for good days of production. A choice is judged by its bound, which is near its cost."""

from collections.abc import Iterator

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.setting import Choice

DIVE_STEPS = 12
DIVE_ROUNDS = 8
TRIAL_STEPS = 30
_SURE = 0.9
WINDOW = (4, 10)


class SetupSearch:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self._tried: set[bytes] = set()

    def judge(self, start: Ascent, set_up: Flags, to_beat: float, deadline: Deadline) -> Ascent:
        """The ascent for these set-ups, carried on only for as long as it stays below `to_beat`."""
        ascent = start.settled(set_up)
        for _ in range(2):
            target = to_beat if to_beat < np.inf else ascent.bound + 0.02 * abs(ascent.bound)
            ascent.climb(TRIAL_STEPS, target, to_beat, deadline)
        return ascent

    def dive(self, ascent: Ascent, target: float, deadline: Deadline, noise: float = 0) -> Flags:
        """Settle the likeliest set-ups in a few rounds, with new prices after each."""
        for left in range(DIVE_ROUNDS, 0, -1):
            mean, (must, may) = ascent.mean_set_up, ascent.setups
            split = ascent.undecided & (mean > 1 - _SURE) & (mean < _SURE)
            if not split.any() or deadline.passed:
                break
            liking = (mean + noise * self._random.random(mean.shape))[split]
            least = np.sort(liking)[-max(round(mean[split].sum() / (left + 1)), 1)]
            must = must | (mean >= _SURE)
            must[split] = liking >= least
            ascent = ascent.under(Choice(must, may)).climb(DIVE_STEPS, target, np.inf, deadline)
        return ascent.mean_set_up > 0.4

    def descend(self, best: Ascent, deadline: Deadline, days: Flags | None = None) -> Ascent:
        """Add, drop or move set-ups on these days for as long as that helps."""
        improved = True
        while improved:
            improved = False
            for products, day, other in self._moves(best, days):
                if deadline.passed:
                    return best
                set_up = _moved(best.setups.may, products, day, other)
                if (key := set_up.tobytes()) in self._tried:
                    continue
                self._tried.update((key, best.setups.may.tobytes()))
                to_beat = best.bound - 1e-7 * abs(best.bound)
                if (trial := self.judge(best, set_up, to_beat, deadline)).bound < to_beat:
                    best, improved = trial, True
        return best

    def shake(self, best: Ascent, root: Ascent, deadline: Deadline) -> Ascent:
        """Choose the set-ups of some days in a row afresh."""
        setting = best.relaxation.setting
        count, length = setting.network.days, int(self._random.integers(*WINDOW))
        first = int(self._random.integers(1 - length // 2, count - length // 2 + 1))
        days = np.zeros(count, dtype=bool)
        span = np.arange(first, first + length)
        days[span % count if setting.network.repeat else span.clip(0, count - 1)] = True
        kept = best.setups.may & ~days
        ascent = root.under(Choice(kept, kept | (setting.may_set_up & days)))
        ascent.climb(3 * DIVE_STEPS, best.bound, best.bound, deadline)
        if ascent.bound >= best.bound:
            return best
        set_up = self.dive(ascent, best.bound, deadline, noise=0.6)
        if set_up.tobytes() in self._tried:
            return best
        found = self.descend(self.judge(best, set_up, np.inf, deadline), deadline, days)
        return found if found.bound < best.bound else best

    def _moves(self, ascent: Ascent, days: Flags | None) -> Iterator[tuple[slice, int, int]]:
        """For all products together and then for each: a day, and the day to swap it with."""
        network, products = ascent.relaxation.setting.network, len(ascent.setups.may)
        working = np.flatnonzero(network.working)
        places = np.arange(len(working)) if days is None else np.flatnonzero(days[working])
        groups = [slice(None)] * (products > 1) + [slice(p, p + 1) for p in range(products)]
        for group in groups:
            for place in places.tolist():
                yield group, working[place], working[place]
                if network.repeat or place + 1 < len(working):
                    yield group, working[place], working[(place + 1) % len(working)]


def _moved(set_up: Flags, products: slice, day: int, other: int) -> Flags:
    moved = set_up.copy()
    if day == other:
        moved[products, day] = set_up[products, day].mean() < 0.5
    else:
        moved[products, [day, other]] = set_up[products, [other, day]]
    return moved

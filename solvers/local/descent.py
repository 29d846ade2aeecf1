"""A mixed-integer local search that needs no solver but SciPy's, and can do without that."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.exact.boxes.polishing import polish
from perishlot.solvers.local.moves import Moves, moved
from perishlot.solvers.local.program import LocalProgram

# A low penalty lets a search cross what is infeasible, and higher ones mend it at least cost.
_PENALTIES = (0.03, 0.3, 3.0, 100.0)
_STRICT = 1e7
_LEAST_GAIN = 1e-9
_MOST_SWEEPS, _MOST_ROUNDS = 25, 4
_RANDOM_STARTS = 4
# SLSQP works on dense matrices.
_MOST_POLISHED = 60
# Nodes times points in one evaluation, which bounds both memory and the overrun of the deadline.
_MOST_WORK = 1_000_000


class Descent:
    def __init__(
        self, program: LocalProgram, moves: Moves, deadline: Deadline, *, polishes: bool
    ) -> None:
        self._program, self._moves, self._deadline = program, moves, deadline
        self._polishes = polishes
        self._batch = max(8, _MOST_WORK // program.tape.size)

    def run(self, starts: Sequence[Floats], rng: np.random.Generator) -> Iterator[Floats]:
        """Ever better points. The first ones may break constraints."""
        best, least = starts[0], np.inf
        self._program.scale_at(best, rng)

        def better(points: Iterator[Floats]) -> Iterator[Floats]:
            nonlocal best, least
            while not self._deadline.passed and (point := next(points, None)) is not None:
                if (merit := self._merit(point, _STRICT)) < least - _LEAST_GAIN:
                    best, least = point, merit
                    yield point

        for group in (starts, [self._scattered(starts[0], rng) for _ in range(_RANDOM_STARTS)]):
            before = least
            yield from better(point for start in group for point in self._from_start(start))
            while least < before:
                before = least
                yield from better(self._from_neighbours(best))

    def _from_start(self, start: Floats) -> Iterator[Floats]:
        moves, point = self._moves, self._moves.snapped(start)
        yield self._settled(point, moves.movable)
        relaxed = self._polished(start, moves.movable)
        if relaxed is not start:
            yield self._settled(self._polished(moves.snapped(relaxed)), moves.movable)
        for penalty in _PENALTIES:
            point = self._stepped(point, moves.movable, penalty)
        yield self._settled(point, moves.movable)

    def _from_neighbours(self, centre: Floats) -> Iterator[Floats]:
        """Hold one discrete decision a step away, and let the others follow it in either order."""
        for point, place in self._moves.neighbours(centre):
            others = self._moves.movable.copy()
            others[place] = False
            yield self._settled(point, others)
            if (polished := self._polished(point)) is not point:
                yield self._settled(polished, others)

    def _settled(self, point: Floats, free: Flags) -> Floats:
        """Take steps and polish in turn, until the discrete decisions stay."""
        discrete = self._moves.discrete
        for turn in range(_MOST_ROUNDS):
            stepped = self._stepped(point, free, _STRICT)
            if turn and np.array_equal(stepped[discrete], point[discrete]):
                return stepped
            point = min(stepped, self._polished(stepped), key=lambda x: self._merit(x, _STRICT))
        return point

    def _polished(self, point: Floats, free: Flags | None = None) -> Floats:
        """By default the continuous decisions move. Returns the point itself if none can."""
        free = self._moves.movable & ~self._moves.discrete if free is None else free
        if not 0 < free.sum() <= _MOST_POLISHED or self._deadline.passed:
            return point
        if self._polishes:
            point = polish(self._program, point, free, self._deadline)
        return self._program.restored(point, free)

    def _stepped(self, point: Floats, free: Flags, penalty: float) -> Floats:
        """A pattern search. Where the decisions are many, a batch of them is tried at a time."""
        places, merit = np.flatnonzero(free), self._merit(point, penalty)
        batches = np.array_split(places, 1 + 8 * len(places) // self._batch)
        for _ in range(_MOST_SWEEPS):
            before = merit
            if free is self._moves.movable:
                point, merit = self._best_of(point, self._moves.sweeping(point), penalty)
            for batch in filter(len, batches):
                if self._deadline.passed:
                    return point
                point, merit = self._best_of(
                    point, self._steps(point, batch, merit, penalty), penalty
                )
            if not merit < before - _LEAST_GAIN:
                break
        return point

    def _steps(
        self, point: Floats, places: Integers, merit: float, penalty: float
    ) -> Iterator[Floats]:
        """The best step of one decision, those of the best two together, of the best four, ..."""
        values = self._moves.alternatives(point, places)
        points = np.tile(point[:, None], values.size)
        points[np.repeat(places, values.shape[1]), np.arange(values.size)] = values.ravel()
        merits = self._program.merits(points, penalty).reshape(values.shape)
        chosen, reached = values[np.arange(len(places)), merits.argmin(axis=1)], merits.min(axis=1)
        gaining = np.argsort(reached, kind="stable")[: np.count_nonzero(reached < merit)]
        for power in range((2 * len(gaining) - 1).bit_length() if len(gaining) else 0):
            yield moved(point, places[gaining[: 2**power]], chosen[gaining[: 2**power]])

    def _best_of(
        self, point: Floats, others: Iterator[Floats], penalty: float
    ) -> tuple[Floats, float]:
        while True:
            points = [point, *islice(others, self._batch)]
            merits = self._program.merits(np.column_stack(points), penalty)
            point = points[merits.argmin()]
            if len(points) <= self._batch or self._deadline.passed:
                return point, float(merits.min())

    def _merit(self, point: Floats, penalty: float) -> float:
        return float(self._program.merits(point[:, None], penalty)[0])

    def _scattered(self, near: Floats, rng: np.random.Generator) -> Floats:
        low, high = self._program.low, self._program.high
        anywhere = low + (high - low) * rng.random(len(near))
        around = np.where(near == 0, 1, near) * np.exp(rng.normal(size=len(near)))
        return np.clip(np.where((low <= 0) & np.isfinite(anywhere), anywhere, around), low, high)

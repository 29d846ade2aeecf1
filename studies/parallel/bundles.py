"""Quick tasks travel several at a time, as a trip to a worker costs a fifth of a small solve."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")

# Also the most work that can wait, finished but not yet returned, behind one slow task.
_SECONDS = 0.05
_MOST_TASKS = 16


class Bundler(Generic[Item]):
    """Hands out tasks singly at first, and then as many as have lately fitted into one trip."""

    def __init__(self, tasks: Iterable[Item], *, singly: bool = False) -> None:
        self._tasks = iter(tasks)
        self._returned: deque[Item] = deque()
        self._size, self._most = 1, 1 if singly else _MOST_TASKS

    def take(self) -> list[Item]:
        """The next bundle, which is empty if no task is left."""
        if self._returned:
            return [self._returned.popleft()]
        return list(islice(self._tasks, self._size))

    def settle(self, bundle: Sequence[Item], done: int, seconds: float) -> None:
        """Take back what `run_bundle` did not reach, and learn how long a task takes."""
        self._returned.extend(bundle[done:])
        fitting = int(_SECONDS * done / seconds) if seconds else self._most
        self._size = max(1, min(fitting, 2 * self._size, self._most))


def run_bundle(works: Sequence[Callable[[], Item]]) -> tuple[list[Item], float]:
    """On a worker: the values, and their seconds. After a slow task, the rest are left undone."""
    values, started = [], time.perf_counter()
    for work in works:
        values.append(work())
        if time.perf_counter() - started > _SECONDS:
            break
    return values, time.perf_counter() - started

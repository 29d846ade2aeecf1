"""One clock for a solve and all of its sub-solves."""

import math
import time


class Deadline:
    """Starts when it is made. None means no limit."""

    def __init__(self, seconds: float | None) -> None:
        self._started = time.monotonic()
        self._allowed = math.inf if seconds is None else seconds

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def remaining(self) -> float:
        """Seconds left: never negative, and infinite if there is no limit."""
        return max(0.0, self._allowed - self.elapsed)

    @property
    def passed(self) -> bool:
        return self.remaining == 0

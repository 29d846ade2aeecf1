"""Sharing time among the moves of a search, as adaptive large neighbourhood search does."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from perishlot.solvers.deadline import Deadline

_BY_GAIN = 0.5  # This share of the time follows the gains.
_MEMORY = 3.0  # A move's gains fade over so many seconds of its own.


@dataclass
class Turn:
    move: int
    gain: float = 0.0


class TimeShares:
    """Each move has time by its recent gain per second, after Ropke and Pisinger (2006)."""

    def __init__(self, moves: int, deadline: Deadline, head_start: float = 0.0) -> None:
        """The first move has `head_start` seconds before any other is made."""
        self._deadline = deadline
        self._gains, self._seconds, self._owed = np.zeros((3, moves))
        self._owed[0] = head_start

    @contextmanager
    def turn(self, claims: ArrayLike) -> Iterator[Turn]:
        """The move that is owed most time. The caller makes it, and notes its gain.

        The time that does not follow the gains follows the `claims`. A move with none is barred.
        """
        claims, began = np.asarray(claims, dtype=np.float64), self._deadline.elapsed
        rates = self._gains / (self._seconds + 1e-9) * (claims > 0)
        shares = (1 - _BY_GAIN) * claims / claims.sum() + _BY_GAIN * rates / (rates.sum() or 1)
        yield (turn := Turn(int(np.where(claims > 0, self._owed, -np.inf).argmax())))
        seconds, move = self._deadline.elapsed - began, turn.move
        kept = np.exp(-seconds / _MEMORY)
        self._gains[move] = kept * self._gains[move] + turn.gain
        self._seconds[move] = kept * self._seconds[move] + seconds
        self._owed += seconds * shares / shares.sum()
        self._owed[move] -= seconds

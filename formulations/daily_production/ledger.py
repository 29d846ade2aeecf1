"""The stocks of the vendor, or of the buyers, followed through the horizon."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.daily_production.equations import oldest, overnight
from perishlot.formulations.daily_production.network import NO_EXPIRY, Network

_MOST_LEAPS = 4


class ByAge(NamedTuple):
    """Parts of a ledger by stock, day and age."""

    issued: Floats
    written_off: Floats
    kept: Floats


@dataclass(frozen=True)
class Ledger:
    """The vendor's stocks by product, or the buyers' by row, and then by day unless it says age."""

    opening: Floats
    """By age, on the first morning."""
    closing: Floats
    """By age, on the morning after the last day."""
    received: Floats
    """Made, or arrived."""
    issued: Floats
    """Shipped, or sold."""
    issued_age: Floats
    """The sum of the ages of those units."""
    short: Floats
    """Wanted for lots or demand, and not issued."""
    written_off: Floats
    kept: Floats
    decayed: Floats
    by_age: ByAge | None

    @property
    def waste(self) -> Floats:
        return self.written_off + self.decayed

    @property
    def mean_age(self) -> Floats:
        """The mean age in days of what is shipped or sold; NaN where nothing is."""
        return self.issued_age / np.where(self.issued > 0, self.issued, np.nan)

    @property
    def drift(self) -> Floats:
        """How far each stock is from ending as it began."""
        drift: Floats = np.abs(self.closing - self.opening).sum(axis=1)
        return drift

    @property
    def size(self) -> Floats:
        """The scale against which a shortage or a drift in each stock is rounding."""
        wanted = (self.issued + self.short).sum(axis=1)
        size: Floats = np.maximum(wanted, self.received.sum(axis=1))
        return size.clip(min=min(size.max(), 1) or 1)


class Site(NamedTuple):
    """What sets the vendor's day apart from the buyers'."""

    trade: Callable[[int, Floats], tuple[Floats, Floats]]
    """Adds a day's receipts to the stock. Returns their sum, and the units to issue by age."""
    wanted: Floats
    shelf_life: Integers
    survival: Floats
    write_offs: Floats | None


def _run_once(site: Site, opening: Floats, by_age: bool) -> Ledger:
    stock, ages = opening.copy(), np.arange(opening.shape[1])
    totals, details = [], []
    for day in range(site.wanted.shape[1]):
        received, issued = site.trade(day, stock)
        write_offs = None if site.write_offs is None else site.write_offs[:, day]
        gone, kept, stock = overnight(stock - issued, site.shelf_life, site.survival, write_offs)
        totals.append(
            [received, *(each.sum(axis=1) for each in (issued * ages, issued, gone, kept))]
        )
        if by_age:
            details.append((issued, gone, kept))
    received, issued_age, issued, gone, kept = np.array(totals).transpose(1, 2, 0)
    return Ledger(
        opening=opening,
        closing=stock,
        received=received,
        issued=issued,
        issued_age=issued_age,
        short=np.maximum(site.wanted - issued, 0),
        written_off=gone,
        kept=kept,
        decayed=kept * (1 - site.survival[:, None]),
        by_age=ByAge(*np.array(details).transpose(1, 2, 0, 3)) if by_age else None,
    )


def follow(n: Network, site: Site, opening: Floats, carried: Floats | None, by_age: bool) -> Ledger:
    """One pass from the opening stock or, if the horizon repeats, the pass that it settles to."""
    if not n.repeat:
        return _run_once(site, opening, by_age)
    opening = opening.copy()
    opening[:, 0] = 0 if carried is None else carried
    # Within this many passes, the ages of a stock forget how it began.
    renewal = n.ages // n.days + 3
    for count in range(1, _MOST_LEAPS * renewal + 3):
        ledger = _run_once(site, opening, by_age)
        moving = ledger.drift > FEASIBILITY_TOLERANCE * ledger.size
        # The first pass is not yet exact even where it is close.
        if not moving.any() and (count > 1 or not ledger.drift.any()):
            break
        opening = _leap(n, site, ledger) if count % renewal == 2 else ledger.closing
    return ledger


def _leap(n: Network, site: Site, ledger: Ledger) -> Floats:
    """Move each stock to where its geometric approach would end, which may be years away."""
    stock = ledger.closing.sum(axis=1)
    gain = stock - ledger.opening.sum(axis=1)
    gain[np.abs(gain) <= FEASIBILITY_TOLERANCE * ledger.size] = 0
    lasting = site.survival**n.days
    endless = (lasting == 1) & (site.shelf_life == NO_EXPIRY) & (gain > 0)
    ahead = np.where(endless, 0, gain * lasting / np.maximum(1 - lasting, 1e-15))
    most = np.where(site.shelf_life < NO_EXPIRY, ledger.size * (n.ages / n.days + 1), np.inf)
    opening = ledger.closing - oldest(ledger.closing, -ahead)
    opening[:, 0] += np.clip(ahead, 0, most)
    return opening

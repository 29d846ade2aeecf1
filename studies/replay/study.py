"""The optimised replay beside its baselines, all held to one fill rate by the same means."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import timedelta
from functools import partial

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.formulations.daily_production.network import Network
from perishlot.solvers.problem import Progress
from perishlot.studies.parallel.workers import Workers
from perishlot.studies.replay.account import Account, Record, account_of
from perishlot.studies.replay.patterns import days_of_leaving, finalists, with_start
from perishlot.studies.replay.run import run
from perishlot.studies.replay.setup import Setup
from perishlot.studies.runner import INTERRUPTED
from perishlot.studies.study import Evidence

OPTIMISED, EVERY_DAY, FIXED, OWN = "optimised", "every day", "fixed pattern", "your days"

# A plan that falls further below the fill rate than this has missed it.
_MARGIN = 0.01


def run_replay(
    setup: Setup, own_days: Flags | None, workers: Workers, progress: Progress | None
) -> Evidence:
    """`own_days` are the user's weekdays of arrival, by buyer."""
    period, tell = setup.period(), progress or (lambda task, done, total: None)
    tell("choosing fixed patterns", 0, None)
    ways: dict[str, Flags | None] = {OPTIMISED: None, EVERY_DAY: Network.of(period).may_leave}
    if own_days is not None:
        ways[OWN] = days_of_leaving(period, own_days)
    patterns = {str(each): each.on(period) for each in finalists(setup)}
    ways |= patterns
    names, total = list(ways), len(ways) * setup.days

    def tasks() -> Iterator[tuple[int, Callable[[], Account]]]:
        for place, leaves in enumerate(ways.values()):
            before = place * setup.days
            by_day = partial(_tell_day, tell, before, total) if workers.in_turn else id
            yield place, partial(_replayed, setup, leaves, by_day)

    accounts: dict[str, Account] = {}
    tell("replay", 0, total)
    with suppress(KeyboardInterrupt):
        for place, account in workers.run(tasks()):
            if isinstance(account, Exception):
                raise account
            accounts[names[place]] = account
            tell("replay", len(accounts) * setup.days, total)
    if not accounts:
        raise KeyboardInterrupt
    tried = {name: accounts[name] for name in patterns if name in accounts}
    return _study(setup, accounts, tried, interrupted=len(accounts) < len(ways))


def _tell_day(tell: Progress, before: int, total: int, day: int) -> None:
    tell("replay", before + day, total)


def _replayed(setup: Setup, leaves: Flags | None, tell: Callable[[int], object]) -> Account:
    return account_of(
        setup, run(setup, None if leaves is None else with_start(setup, leaves), tell)
    )


def _study(
    setup: Setup, accounts: dict[str, Account], patterns: dict[str, Account], *, interrupted: bool
) -> Evidence:
    def reaches(account: Account) -> bool:
        return bool(account.totals["fill_rate"] >= setup.fill_rate - _MARGIN)

    def rank(name: str) -> tuple[float, float]:
        totals = patterns[name].totals
        return 0 if reaches(patterns[name]) else 1 - totals["fill_rate"], totals["cost"]

    best = min(patterns, key=rank, default=None)
    accounts = accounts | ({FIXED: patterns[best]} if best else {})
    shown = {
        name: accounts[name] for name in (OPTIMISED, EVERY_DAY, FIXED, OWN) if name in accounts
    }
    records: list[Record] = [
        {"plan": name}
        | account.totals
        | {"reaches_fill_rate": reaches(account), "pattern": best if name == FIXED else None}
        for name, account in shown.items()
    ]
    tables = {
        table: [{"plan": name} | row for name, own in shown.items() for row in own.tables[table]]
        for table in ("costs", "products", "days")
    }
    tables["patterns"] = [
        {"pattern": name} | {key: account.totals[key] for key in ("fill_rate", "cost")}
        for name, account in patterns.items()
    ]
    last = setup.first + timedelta(setup.days - 1)
    terms = {"from": setup.first, "until": last, "fill_rate": setup.fill_rate, "every": setup.every}
    notes = [*_findings(records), *_cautions(setup), *[INTERRUPTED] * interrupted]
    return Evidence("replay", records, notes, tables=tables, terms=terms, interrupted=interrupted)


def _findings(records: list[Record]) -> Iterator[str]:
    first, *others = records
    if first["plan"] == OPTIMISED and others:
        rival = min(others, key=lambda each: (not each["reaches_fill_rate"], each["cost"]))
        saving = rival["cost"] - first["cost"]
        share = f" ({abs(saving) / rival['cost']:.1%})" if rival["cost"] else ""
        yield (
            f"The optimised plans cost {abs(saving):,.2f}{share} "
            f"{'less' if saving > 0 else 'more'} than the best baseline, {rival['plan']}."
            if abs(saving) >= 0.005
            else f"The optimised plans cost the same as the best baseline, {rival['plan']}."
        )
    for record in records:
        plan = record["plan"].capitalize()
        if record["pattern"]:
            yield f"The fixed pattern, {record['pattern']}, is the best tried, in hindsight."
        if not record["reaches_fill_rate"]:
            yield f"{plan}: misses the fill rate by over a point, so its cost does not compare."
        if record["broken_limits"]:
            yield f"{plan}: with the real sales, it broke {record['broken_limits']}."


def _cautions(setup: Setup) -> Iterator[str]:
    history, n = setup.history, Network.of(setup.instance)
    sold = history.days_of(history.sold, setup.first, setup.days)
    known = ~np.isnan(sold)
    if gaps := int((~known[known.any(axis=1)]).sum()):
        yield f"{gaps:,} days of a buyer and product have no record, and count as no demand."
    empty = history.days_of(history.out_of_stock, setup.first, setup.days) > 0
    if empty.any():
        yield (
            f"{empty.sum() / max(known.sum(), 1):.0%} of the recorded days had a stock-out. The "
            "plans are for the demand behind them, but only recorded sales are played, so the fill "
            "rate is of those and the waste is overstated."
        )
    sales, whole = setup.sales(), Network.of(setup.period())
    first_arrival = (whole.may_leave.argmax(axis=1) + n.transit_time)[n.buyer, None]
    too_soon = sales[np.arange(setup.days) < first_arrival].sum() / (sales.sum() or 1)
    if not n.opening_supply and too_soon > _MARGIN / 2:
        yield (
            f"The shelves start empty, and {too_soon:.1%} of demand comes before any delivery can; "
            "give --stock, or start on another day."
        )
    if not n.may_lose.all():
        yield "Where there is no lost_sale_cost, a lost sale adds nothing to the cost."

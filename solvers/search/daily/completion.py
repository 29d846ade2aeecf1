"""From settled set-ups and their prices to a plan that keeps every limit."""

from collections.abc import Iterator

import numpy as np

from perishlot.formulations.common.instance import Flags
from perishlot.solvers.deadline import Deadline
from perishlot.solvers.search.daily.ascent import Ascent
from perishlot.solvers.search.daily.plan import Plan
from perishlot.solvers.search.daily.program import Part, Program
from perishlot.solvers.search.daily.rounding import rounded_plan
from perishlot.solvers.search.daily.routing import cheapest_plan, open_paths, shortlist
from perishlot.solvers.search.daily.setting import Choice

# Buyers are planned in blocks of about so many sales, so that time grows only with their number.
_BLOCK_SALES = 8000
_SHORTLIST = 6
_RARELY = 0.03
_MILP_SECONDS = 3.0


def complete(ascent: Ascent, deadline: Deadline, *, thorough: bool = False) -> Plan | None:
    """`thorough` weighs all deliveries that the buyers have lately chosen, not only their best."""
    setting = ascent.relaxation.setting
    if setting.is_plain:
        best = cheapest_plan(setting, ascent.setups.may, ascent.delivered, ascent.limit_prices)
        return best if best.paths.row.size == np.count_nonzero(setting.network.demand) else None
    count = min(-(-setting.network.demand.size // _BLOCK_SALES), len(setting.may_leave))
    while count and not deadline.passed:
        if plan := _in_blocks(ascent, count, deadline, thorough):
            return plan.trimmed()
        count //= 4
    return None


def _in_blocks(ascent: Ascent, count: int, deadline: Deadline, thorough: bool) -> Plan | None:
    """A block may use what its buyers would at the prices, and its share of what is then left."""
    setting, set_up = ascent.relaxation.setting, ascent.setups.may
    blocks = np.arange(len(setting.may_leave)) % count == np.arange(count)[:, None]
    done = Plan.empty(setting)
    if count == 1:
        return _plan_block(ascent, Part.beside(blocks[0], done), deadline, thorough)
    guide = cheapest_plan(setting, set_up, ascent.delivered, ascent.limit_prices)
    wanted = np.array([guide.of_buyers(block).usage for block in blocks])
    for_setups = Plan(setting, done.paths, done.units, set_up, done.delivered).usage
    sizes = blocks @ setting.network.by_buyer(setting.network.demand.sum(axis=1)) + 1e-9
    parts, part = [], Part.beside(blocks.any(axis=0), done)
    for place, block in enumerate(blocks):
        spare = part.room - for_setups - wanted[place:].sum(axis=0)
        room = for_setups + wanted[place] + spare * sizes[place] / sizes[place:].sum()
        room = np.maximum(room, np.minimum(part.room, for_setups))
        room = np.where(setting.limits.owner < 0, room, Part.beside(block, done).room)
        plan = _plan_block(ascent, Part(block, room, part.stock), deadline, thorough)
        if plan is None:
            return None
        # What the vendor has left over is the last block's to settle.
        parts.append(plan if place == count - 1 else plan.of_buyers(block))
        part = part.less(parts[-1])
    return Plan.joined(parts)


def _plan_block(ascent: Ascent, part: Part, deadline: Deadline, thorough: bool) -> Plan | None:
    setting = ascent.relaxation.setting
    rows, setups = np.flatnonzero(part.buyers[setting.network.buyer]), ascent.setups
    for deliveries in _ever_wider(ascent, thorough):
        if deadline.passed:
            return None
        paths = open_paths(setting, rows, setups.may, deliveries.may)
        if (deliveries.must == deliveries.may).all():
            short = shortlist(setting, paths, ascent.limit_prices, _SHORTLIST)
            program = Program(setting, part, short, setups, deliveries, relaxed=True)
            if plan := rounded_plan(program, deadline):
                return plan
            if not setting.days_given:
                continue
        program = Program(setting, part, paths, setups, deliveries, relaxed=True)
        if plan := rounded_plan(program, deadline):
            return plan
    program = Program(setting, part, paths, setups, deliveries, mip_max_improving_sols=1)
    found = program.solve(min(deadline.remaining, _MILP_SECONDS))
    if found.interrupted:
        raise KeyboardInterrupt
    return None if found.values is None else program.plan(found.values)


def _ever_wider(ascent: Ascent, thorough: bool) -> Iterator[Choice]:
    setting, best, mean = ascent.relaxation.setting, ascent.delivered, ascent.mean_delivered
    if setting.days_given:
        yield Choice(setting.may_leave, setting.may_leave)
        return
    m = setting.limits.measures
    if not (thorough or setting.limits.involve(m.load, m.delivered, m.buyer_stock)):
        yield Choice(best, best)
    never: Flags = np.zeros_like(best)
    if not setting.limits.priced.all():
        yield Choice(never, setting.may_leave)
        return
    yield Choice(best & (mean > 1 - _RARELY), best | (mean > _RARELY))
    yield Choice(never, setting.may_leave)


def replan(plan: Plan, buyers: Flags, seconds: float, gap: float) -> Plan | None:
    """A cheaper plan that differs only for these buyers, if HiGHS finds one in time."""
    setting, others = plan.setting, plan.of_buyers(~buyers)
    may = setting.may_leave
    paths = open_paths(setting, np.flatnonzero(buyers[setting.network.buyer]), plan.set_up, may)
    setups, deliveries = Choice(plan.set_up, plan.set_up), Choice(may & setting.days_given, may)
    program = Program(setting, Part.beside(buyers, others), paths, setups, deliveries)
    present = plan.cost - others.cost + setting.opening.road_cost
    found = program.solve(seconds, gap, cutoff=present * (1 - 1e-9))
    if found.interrupted:
        raise KeyboardInterrupt
    if found.values is None or found.objective >= present * (1 - 1e-9):
        return None
    return Plan.joined([others, program.plan(found.values)]).trimmed()

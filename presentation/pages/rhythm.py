"""A plan that has no calendar of its own, in one sentence: how much, and how often."""

from collections import defaultdict
from collections.abc import Sequence

from perishlot.formulations.common.timeline import Event
from perishlot.formulations.registry import formulation_of
from perishlot.presentation.pages.naming import counted
from perishlot.presentation.spelling import spell_range
from perishlot.solvers.result import Result


def rhythm(result: Result) -> str:
    """Empty where there is no plan to follow, or where its sheets say what to do."""
    instance, formulation = result.instance, formulation_of(result.instance)
    if not (result.feasible and result.policy and formulation.timeline) or formulation.operations:
        return ""
    by_kind: dict[str, list[Event]] = defaultdict(list)
    for event in formulation.timeline(instance, result.policy):
        by_kind[event.kind].append(event)
    steps = [
        _step(verb, by_kind[kind], instance.day, set(instance.member_names), instance.member_field)
        for kind, verb in (
            ("purchase", "buy"),
            ("production start", "make"),
            ("delivery", "deliver"),
        )
        if by_kind[kind]
    ]
    return f"Plan: {'; '.join(steps)}." if steps else ""


def _step(verb: str, events: Sequence[Event], day: float, rows: set[str], table: str | None) -> str:
    # A first run that differs from those that repeat is left to the dated plan.
    events = [each for each in events if each.every] or events
    sizes = [_rounded(each.quantity) for each in events if each.quantity is not None]
    if not sizes:
        return "produce non-stop" if verb == "make" else verb
    step = f"{verb} {spell_range(sizes)} units"
    if table and len(parties := rows & {each.party for each in events}) > 1:
        link = "to" if table == "buyers" else "of"
        step += f" {link} each of {counted(len(parties), table.removesuffix('s'))}"
    if len({each.party for each in events}) < len(events):
        step += f" on each of {len(events):,} occasions"
    if days := [_rounded(each.every / day) for each in events if each.every]:
        return f"{step} every {'day' if set(days) == {1} else f'{spell_range(days)} days'}"
    return step


def _rounded(value: float) -> float:
    """To three significant digits, but never coarser than whole."""
    return round(value, 0) if value >= 100 else float(f"{value:.3g}")

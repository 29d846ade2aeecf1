"""What an instance's objective, rows, quantities and limits are called, and how they look."""

import math
from collections import Counter
from collections.abc import Sequence

from perishlot.base.errors import first_few
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.limits import LimitCheck, is_day
from perishlot.formulations.common.quantities import Kind
from perishlot.formulations.registry import formulation_of
from perishlot.presentation.page import Style
from perishlot.presentation.spelling import spell
from perishlot.solvers.conclusion import breach_note
from perishlot.solvers.result import Result

_NAMED_AT_MOST = 4


def objective_name(result: Result) -> str:
    """Such as "cost per year"."""
    word = "profit" if result.sense == "maximise" else "cost"
    if (result.sense == "maximise") != result.instance.maximises:
        return "objective"
    return f"{word} {period_of(result.instance)}"


def period_of(instance: Instance) -> str:
    """Such as "per year"."""
    return formulation_of(instance).period(instance)


def member_noun(instance: Instance) -> str:
    """Such as "buyer"."""
    return (instance.member_field or "rows").removesuffix("s")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def style_of(instance: Instance, name: str) -> Style:
    """How to show a named quantity, or a limit on one."""
    styles: dict[Kind | None, Style] = {"money": "money", "share": "share"}
    return styles.get(kind_of(instance, name), "number")


def kind_of(instance: Instance, name: str) -> Kind | None:
    if name in instance.other_times or f"{name}s" in instance.other_times:
        return "time"
    names = (name, name.removeprefix("max_").removeprefix("min_"))
    return next((each.kind for each in instance.quantities if each.name in names), None)


def name_checks(checks: Sequence[LimitCheck]) -> str:
    """Limits by name, each once however many rows it concerns."""
    counts = Counter(check.name for check in checks)
    owners = {check.name: check.member for check in checks}
    names = [
        f"{name} ({count:,} times)" if count > 1 else name + _whose(owners[name])
        for name, count in counts.items()
    ]
    return first_few(names, _NAMED_AT_MOST)


def _whose(member: str | None) -> str:
    if not member:
        return ""
    return f" on {member}" if is_day(member) else f" of {member}"


def spoken_notes(result: Result) -> list[str]:
    """A result's notes, with the figures of broken limits as percentages and days."""
    broken = [check for check in result.limits if not check.met]
    if not broken:
        return list(result.notes)
    spoken = [_breach(result.instance, check) for check in broken[:_NAMED_AT_MOST]]
    more = len(broken) - len(spoken)
    sentence = f"The plan breaks {', '.join(spoken)}{f' and {more:,} more' * (more > 0)}."
    return [sentence if note == breach_note(broken) else note for note in result.notes]


def _breach(instance: Instance, check: LimitCheck) -> str:
    figures = (check.value, check.bound)
    if kind_of(instance, check.name.removeprefix("schedule.")) == "time":
        value, bound = (f"{spell(in_days(instance, each))} days" for each in figures)
    else:
        value, bound = (spell(each, style_of(instance, check.name)) for each in figures)
    if not math.isfinite(check.value):
        return check.name
    return str(check) if value == bound else f"{name_checks([check])} ({value} against {bound})"


def in_days(instance: Instance, time: float) -> float:
    return round(time / instance.day, 9) + 0.0

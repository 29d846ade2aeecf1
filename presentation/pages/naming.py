"""What an instance's objective, rows, quantities and limits are called, and how they look."""

from collections import Counter
from collections.abc import Sequence

from perishlot.base.errors import first_few
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.common.limits import LimitCheck
from perishlot.formulations.common.quantities import Kind
from perishlot.formulations.registry import formulation_of
from perishlot.presentation.page import Style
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
        f"{name} ({count:,} times)"
        if count > 1
        else name + (f" of {owners[name]}" if owners[name] else "")
        for name, count in counts.items()
    ]
    return first_few(names, _NAMED_AT_MOST)


def in_days(instance: Instance, time: float) -> float:
    return round(time / instance.day, 9) + 0.0

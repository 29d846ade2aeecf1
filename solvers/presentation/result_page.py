"""A result of any model as a page: plan, costs and limits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from perishlot.formulations.instance import Instance
from perishlot.formulations.limits import LimitCheck
from perishlot.formulations.quantities import Kind
from perishlot.solvers.assessment import assess
from perishlot.solvers.presentation.page import Column, Page, Style, Table, columns_of
from perishlot.solvers.presentation.spelling import spell
from perishlot.solvers.result import Result

_LIMITS_AT_A_GLANCE = 12
_NAMED_AT_MOST = 4
_NEGLIGIBLE_GAP = 1e-10
_TOLD_IN_WORDS = ("conflict", "verification", "objective_without_extension")


def result_page(result: Result) -> Page:
    details = _named_values("Details", _details(result))
    searched = result.bound is not None or result.status == "infeasible"
    tables = [
        _plan(result),
        _members(result),
        _costs(result),
        _member_costs(result),
        _limits(result),
        _named_values("Added variables", result.variables),
        # A heuristic's details are findings; those of a search are only statistics.
        replace(details, glance=0) if searched else details,
    ]
    return Page(
        title=_verdict(result),
        status=result.status,
        facts=[*_origin(result), *_binding(result)],
        tables=[table for table in tables if len(table)],
        notes=result.notes,
    )


def result_columns(result: Result) -> list[Column]:
    """A result as one table: a row for each buyer or product, with what they share repeated."""
    own = list(_members(result).columns)
    shared = {
        key: getattr(result, key)
        for key in ("model", "method", "status", "objective", "bound", "gap", "claimed_objective")
    }
    shared |= {name: value for name, value in _values(result).items() if not _is_list(value)}
    rows = len(own[0].values) if own else 1
    return [*own, *(Column(key, [value] * rows) for key, value in shared.items())]


def objective_name(result: Result) -> str:
    """Such as "cost per year"."""
    word = "profit" if result.sense == "maximise" else "cost"
    if (result.sense == "maximise") != result.instance.maximises:
        return "objective"
    return f"{word} per {result.instance.time_unit}"


def member_noun(instance: Instance) -> str:
    """Such as "buyer"."""
    return (instance.member_field or "rows").removesuffix("s")


def style_of(instance: Instance, name: str) -> Style:
    """How to show a named quantity, or a limit on one."""
    styles: dict[Kind | None, Style] = {"money": "money", "share": "share"}
    return styles.get(kind_of(instance, name), "number")


def kind_of(instance: Instance, name: str) -> Kind | None:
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
    more = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")


def _verdict(result: Result) -> str:
    if result.status == "infeasible":
        return "no plan meets every limit"
    if result.objective is None:
        return "the plan cannot be carried out" if result.policy else "no feasible plan was found"
    figure = f"{objective_name(result)} {spell(result.objective, 'money')}"
    return figure if result.feasible else f"{figure}, by a plan that breaks a limit"


def _origin(result: Result) -> Iterator[str]:
    worker = result.solver_version or (result.solver if result.solver != result.method else None)
    method = f"{result.method}, by {worker}" if worker else result.method
    yield f"Model {result.model}; method {method}; {spell(result.seconds, 'seconds')} s."
    if result.bound is not None:
        yield f"No plan can beat {spell(result.bound, 'money')}{_gap(result.gap)}."
    if (own := result.details.get("objective_without_extension")) is not None:
        yield f"Without the extension's terms: {spell(own, 'money')}, which the costs add up to."
    if result.claimed_objective is not None:
        yield f"The method's own figure is {spell(result.claimed_objective, 'money')}."


def _binding(result: Result) -> Iterator[str]:
    if binding := name_checks([check for check in result.limits if check.binding]):
        yield f"Binding: {binding}."
    elif result.policy is not None and result.feasible:
        own = assess(result.instance, result.policy).evaluation.checks
        if len(result.limits) > len(own):
            # With whole counts, the best plan that meets a limit often stops short of it.
            yield "Each limit has slack, yet may rule out a better plan: see --prices."
        else:
            yield "No limit binds."


def _gap(gap: float | None) -> str:
    if gap is None or gap < _NEGLIGIBLE_GAP:
        return ""
    return f", a gap of {spell(gap, 'share') if gap >= 1e-4 else f'{gap:.1e}'}"


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple)


def _values(result: Result) -> dict[str, Any]:
    """The decisions, then the quantities. A list of decisions that a quantity repeats is left."""
    lists = [list(value) for value in result.quantities.values() if _is_list(value)]
    decisions = {
        key: value
        for key, value in result.policy or ()
        if key in result.quantities or not (_is_list(value) and list(value) in lists)
    }
    return decisions | dict(result.quantities)


def _is_per_member(instance: Instance, value: Any) -> bool:
    return _is_list(value) and len(value) == len(instance.members)


def _plan(result: Result) -> Table:
    instance = result.instance
    values = {
        name: value
        for name, value in _values(result).items()
        if not _is_per_member(instance, value)
    }
    return Table(
        "Plan",
        [
            Column("quantity", list(values), "text"),
            Column("value", list(values.values()), [style_of(instance, name) for name in values]),
            Column("unit", [_unit(instance, *item) for item in values.items()], "text"),
        ],
        glance=None,
    )


def _unit(instance: Instance, name: str, value: Any) -> str:
    unit, kind = instance.time_unit, kind_of(instance, name)
    if kind == "time" and unit != "day" and isinstance(value, float):
        return f"{unit}s, or {spell(float(f'{value / instance.day:.4g}'))} days"
    units: dict[Kind | None, str] = {"time": f"{unit}s", "units": "units", "rate": f"per {unit}"}
    return units.get(kind, "")


def _members(result: Result) -> Table:
    instance = result.instance
    columns = []
    for name, values in _values(result).items():
        if _is_per_member(instance, values):
            columns.append(Column(name, values, style_of(instance, name)))
            if kind_of(instance, name) == "time" and instance.time_unit != "day":
                days = [round(value / instance.day, 9) for value in values]
                columns.append(Column(f"{name}_in_days", days))
    if columns:
        columns.insert(0, Column(member_noun(instance), instance.member_names, "text"))
    return Table((instance.member_field or "").capitalize(), columns)


def _costs(result: Result) -> Table:
    """Kinds down and parties across, with the buyers or products as one party."""
    members = set(result.instance.member_names)
    parties: dict[str, dict[str, float]] = {}
    for party, amounts in result.costs.items():
        sums = parties.setdefault(
            str(result.instance.member_field) if party in members else party, {}
        )
        for kind, amount in amounts.items():
            sums[kind] = sums.get(kind, 0.0) + amount
    kinds = list(dict.fromkeys(kind for sums in parties.values() for kind in sums))
    if len(parties) > 1:
        parties["total"] = {
            kind: sum(sums.get(kind, 0.0) for sums in parties.values()) for kind in kinds
        }
    columns = [
        Column(party, [*(sums.get(kind) for kind in kinds), sum(sums.values())], "money")
        for party, sums in parties.items()
    ]
    revenue = ", with revenue as a negative cost" if result.instance.maximises else ""
    return Table(
        f"Costs per {result.instance.time_unit}{revenue}",
        [Column("kind", [*kinds, "total"], "text"), *columns] if columns else [],
        glance=None,
        totalled=True,
    )


def _member_costs(result: Result) -> Table:
    noun = member_noun(result.instance)
    names = [name for name in result.instance.member_names if name in result.costs]
    rows = [result.costs[name] for name in names]
    kinds = columns_of(rows, dict.fromkeys(rows[0] if rows else (), "money"))
    total = Column("total", [sum(row.values()) for row in rows], "money")
    return Table(f"Costs by {noun}", [Column(noun, names, "text"), *kinds, total], glance=0)


def _limits(result: Result) -> Table:
    """Broken limits first, then those that bind, then the rest from the tightest."""
    checks = sorted(
        result.limits,
        key=lambda check: (check.met, not check.binding, check.slack / (abs(check.bound) or 1)),
    )
    known = {name: style_of(result.instance, name) for name in {check.name for check in checks}}
    styles = [known[check.name] for check in checks]
    states = ["binds" if each.binding else "met" if each.met else "broken" for each in checks]
    checks = _in_days(result.instance, checks)
    return Table(
        "Limits",
        [
            Column("limit", [check.name for check in checks], "text"),
            Column(member_noun(result.instance), [check.member for check in checks], "text"),
            Column("value", [check.value for check in checks], styles),
            Column("bound", [check.bound for check in checks], styles),
            Column("slack", [check.slack for check in checks], styles),
            Column("state", states, "state"),
        ],
        glance=_LIMITS_AT_A_GLANCE,
    )


def _in_days(instance: Instance, checks: list[LimitCheck]) -> list[LimitCheck]:
    """Stated limits on a time as people give them: 5 days, rather than 0.0137 years."""
    stated = {limit.name for limit in instance.stated_limits()}
    times = {name for name in stated if kind_of(instance, name) == "time"}

    def converted(check: LimitCheck) -> LimitCheck:
        figures = (check.bound, check.value, check.slack)
        bound, value, slack = (round(each / instance.day, 9) + 0.0 for each in figures)
        return check._replace(name=f"{check.name} in days", bound=bound, value=value, slack=slack)

    return [converted(check) if check.name in times else check for check in checks]


def _named_values(title: str, values: Mapping[str, Any]) -> Table:
    styles: list[Style] = ["number"] * len(values)
    return Table(
        title,
        [Column("name", list(values), "text"), Column("value", list(values.values()), styles)],
    )


def _details(result: Result) -> dict[str, Any]:
    """Without those that a note or a fact puts into words."""
    details = {key: value for key, value in result.details.items() if key not in _TOLD_IN_WORDS}
    return dict(_flattened(details))


def _flattened(details: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in details.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

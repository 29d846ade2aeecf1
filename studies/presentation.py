"""A study as a page. One of an unknown kind is shown as its records stand."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from perishlot.formulations.formulation import deferred
from perishlot.solvers.presentation.page import Column, Page, Style, Table, columns_of
from perishlot.solvers.presentation.result_page import (
    name_checks,
    objective_name,
    result_page,
    style_of,
)
from perishlot.solvers.presentation.spelling import spell
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_KEYS_BY_STYLE: dict[Style, str] = {
    "state": "status",
    "money": "objective claimed_objective base_objective low_objective high_objective swing "
    "extra_cost objective_without price cost_alone cost_joint gain compensation gain_after saving",
    "share": "gap gap_to_best price_share saving_share",
    "change": "change objective_change",
    "seconds": "seconds",
}
_STYLES = {key: style for style, keys in _KEYS_BY_STYLE.items() for key in keys.split()}
_MOST_MESSAGES = 10
_REFUSAL = re.compile(r"(?P<method>\S+) does not apply: (?P<reason>.*)", re.DOTALL)

Record = Mapping[str, Any]


def page_of(answer: Result | Study) -> Page:
    if isinstance(answer, Result):
        return result_page(answer)
    page = (_LAYOUTS.get(answer.kind, _as_it_stands) if answer else _as_it_stands)(answer)
    return replace(
        page,
        tables=[table for table in page.tables if len(table)],
        notes=list(dict.fromkeys([*page.notes, *_grouped(answer.notes)])),
    )


def _grouped(notes: Sequence[str]) -> list[str]:
    """The notes, with one line for all the methods that were left out for one reason."""
    others: list[str] = []
    left_out: dict[str, list[str]] = {}
    for note in notes:
        if refusal := _REFUSAL.fullmatch(note):
            left_out.setdefault(refusal["reason"], []).append(refusal["method"])
        else:
            others.append(note)
    for reason, methods in left_out.items():
        why = re.sub("^it (?=is|needs|plans)", "each " if len(methods) > 1 else "it ", reason)
        others.append(f"Left out {', '.join(methods)}: {why}")
    return others


def with_companions(answer: Result | Study, include: Sequence[Study]) -> list[Result | Study]:
    """All that a report or workbook holds: with a study, the one plan that it is about."""
    answers = [answer, *include]
    if isinstance(answer, Result):
        return answers
    if answer.kind == "compare":
        pairs = zip(answer, answer.results, strict=True)
        best = [result for record, result in pairs if record["gap_to_best"] == 0]
        return [*answers, *sorted(best, key=lambda result: result.status != "optimal")[:1]]
    if answer.kind in ("dated_plan", "gains", "limit_prices", "tornado"):
        return [*answers, *answer.results[:1]]
    return answers


def title_of(study: Study) -> str:
    return study.kind.replace("_", " ").replace("-", " ").capitalize()


def objective_of(study: Study) -> str:
    """Such as "cost per year"."""
    return objective_name(study.results[0]) if study.results else "objective"


def _columns(
    records: Sequence[Record], keys: str = "", styles: Mapping[str, Style] | None = None
) -> list[Column]:
    """Columns for keys with spaces between them. `key:heading` gives one another heading."""
    parts = [key.partition(":") for key in keys.split()]
    columns = columns_of(records, {**_STYLES, **(styles or {})}, [key for key, *_ in parts] or None)
    headings = {key: heading for key, _, heading in parts if heading}
    return [replace(column, key=headings.get(column.key, column.key)) for column in columns]


def _in_full(study: Study) -> Table:
    styles = {key: style_of(study.results[0].instance, key) for key in study[0] if study.results}
    special = {key: style for key, style in styles.items() if style != "number"}
    return Table("Records", _columns(study, styles=special), glance=0)


def _messages(records: Iterable[Record], *keys: str) -> list[str]:
    """Why records have no result, each named by its values of `keys`."""
    messages = []
    for record in records:
        if message := record.get("message"):
            name = " ".join(spell(record[key]) for key in keys).strip()
            messages.append(message if f"{name}: " in message else f"{name}: {message}")
    more = len(messages) - _MOST_MESSAGES
    return [*messages[:_MOST_MESSAGES], *([f"{more:,} more are in the records."] * (more > 0))]


def _as_it_stands(study: Study) -> Page:
    return Page(title=title_of(study), tables=[Table("", _columns(study))])


def _compare(study: Study) -> Page:
    keys = "method status objective claimed_objective:claim gap_to_best seconds"
    said: dict[str, list[str]] = {}
    for result in study.results:
        binding = name_checks([check for check in result.limits if check.binding])
        for note in ([f"Binding: {binding}."] if binding else []) + list(result.notes):
            said.setdefault(note, []).append(result.method)
    columns = _columns(study, keys)
    checks = [result.details.get("verification") for result in study.results]
    if any(checks):
        columns.append(Column("verified", [check and check["agrees"] for check in checks], "text"))
        agreed = {check["summary"] for check in checks if check and check["agrees"]}
        said = {note: methods for note, methods in said.items() if note not in agreed}
    return Page(
        title=f"Methods compared by {objective_of(study)}",
        tables=[Table("", columns, glance=None)],
        notes=[f"{', '.join(methods)}: {note}" for note, methods in said.items()],
    )


def _sensitivity(study: Study) -> Page:
    """A table for each parameter, with the best policy at each setting."""
    results = iter(study.results)
    groups: dict[str, list[Record]] = {}
    for record in study:
        policy = None if record["status"] == "error" else next(results).policy
        groups.setdefault(record["parameter"], []).append({**record, **dict(policy or ())})
    policy_keys = next((list(dict(each.policy)) for each in study.results if each.policy), [])
    keys = " ".join(["setting status objective objective_change:change", *policy_keys])
    tables = [
        Table(parameter, _columns(records, keys), glance=None)
        for parameter, records in groups.items()
    ]
    base = study[0]["base_objective"]
    return Page(
        title=f"Sensitivity of the best {objective_of(study)}",
        facts=[] if base is None else [f"With the data as given: {spell(base, 'money')}."],
        tables=[*tables, _in_full(study)],
        notes=_messages(study, "parameter", "setting"),
    )


def _tornado(study: Study) -> Page:
    change, base = spell(study[0]["change"], "share"), spell(study[0]["base_objective"], "money")
    rows = [
        each | {s: _or(each[f"{s}_objective"], each[f"{s}_status"]) for s in ("low", "high")}
        for each in study
    ]
    keys = f"parameter low:{change}_lower high:{change}_higher swing"
    return Page(
        title=f"Parameters by their effect on the best {objective_of(study)}",
        facts=[f"With the data as given: {base or 'no feasible plan'}."],
        tables=[
            Table("", _columns(rows, keys, {"low": "money", "high": "money"})),
            _in_full(study),
        ],
    )


def _or(objective: float | None, status: str | None) -> float | str | None:
    return status if objective is None else objective


def _frontier(study: Study) -> Page:
    quantity = study[0]["quantity"]
    style = style_of(study.results[0].instance, quantity) if study.results else "number"
    styles = {"limit": style, "value": style}
    keys = "limit status value:attained objective extra_cost cost_per_unit_avoided"
    curve = [record for record in study if not record["heuristic"]]
    points = [record for record in study if record["heuristic"]]
    marginal = "marginal_cost_per_unit:cost_of_last_unit"
    return Page(
        title=f"Best {objective_of(study)} against {quantity}",
        tables=[
            Table("Frontier", _columns(curve, f"{keys} {marginal}", styles), glance=None),
            Table("Heuristics", _columns(points, f"method {keys}", styles), labels=2),
            _in_full(study),
        ],
        notes=_messages(study, "method", "limit"),
    )


def _limit_prices(study: Study) -> Page:
    keys = "limit binding:binds objective:without_it price price_share:share proven"
    rows = [{**each, "objective": _or(each["objective_without"], each["status"])} for each in study]
    return Page(
        title=f"What each limit costs per {study.results[0].instance.time_unit}",
        tables=[Table("", _columns(rows, keys))],
        notes=_messages(study, "limit"),
    )


def _gains(study: Study) -> Page:
    keys = "party cost_alone cost_joint gain compensation gain_after"
    table = Table("", _columns(study, keys))
    facts = []
    if len(table.head(table.glance)) < len(table):
        ranked = sorted(study, key=lambda each: (each["role"] == "buyer", each["gain"] or 0))
        table = replace(table, columns=_columns(ranked, keys))
        facts = ["The buyers who fare worst come first."]
    unit = study.results[0].instance.time_unit
    return Page(title=f"Who gains from the joint plan, per {unit}", facts=facts, tables=[table])


def _production_modes(study: Study) -> Page:
    keys = "mode status objective saving production_rate deterioration_share"
    columns = _columns(study, keys, {"deterioration_share": "share"})
    return Page(title=f"Production modes by {objective_of(study)}", tables=[Table("", columns)])


def _batch(study: Study) -> Page:
    """From the records alone, as the results stay on disk."""
    return Page(
        title=f"Catalogue of {len(study):,} {'instance' if len(study) == 1 else 'instances'}",
        tables=[Table("", _columns(study, "instance status objective gap seconds"))],
        notes=_messages(study, "instance"),
    )


_LAYOUTS: dict[str, Callable[[Study], Page]] = {
    "batch": _batch,
    "compare": _compare,
    "frontier": _frontier,
    "gains": _gains,
    "limit_prices": _limit_prices,
    "production_modes": _production_modes,
    "reproduce": deferred("perishlot.studies.reproduction_page", "reproduction_page"),
    "sensitivity": _sensitivity,
    "tornado": _tornado,
}

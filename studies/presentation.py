"""A study as a page. One of an unknown kind is shown as its records stand."""

from collections.abc import Callable
from dataclasses import replace

from perishlot.solvers.presentation.page import Page, Style, Table, columns_of
from perishlot.solvers.presentation.result_page import name_checks, objective_name, result_page
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_STYLES: dict[str, Style] = {
    "status": "state",
    "objective": "money",
    "claimed_objective": "money",
    "bound": "money",
    "gap": "share",
    "gap_to_best": "share",
    "seconds": "seconds",
}


def page_of(answer: Result | Study) -> Page:
    if isinstance(answer, Result):
        return result_page(answer)
    page = _LAYOUTS.get(answer.kind, _as_it_stands)(answer)
    return replace(
        page,
        tables=[table for table in page.tables if len(table)],
        notes=[*page.notes, *answer.notes],
    )


def _table(study: Study, *keys: str, **options: object) -> Table:
    return replace(Table("", columns_of(study, _STYLES, keys or None)), **options)  # type: ignore[arg-type]


def _objective(study: Study) -> str:
    return objective_name(study.results[0]) if study.results else "objective"


def _as_it_stands(study: Study) -> Page:
    title = study.kind.replace("_", " ").replace("-", " ").capitalize()
    return Page(title=title, tables=[_table(study, glance=None)])


def _compare(study: Study) -> Page:
    columns = list(_table(study).columns)
    columns = [replace(c, key="claim") if c.key == "claimed_objective" else c for c in columns]
    notes = []
    for result in study.results:
        if binding := name_checks([check for check in result.limits if check.binding]):
            notes.append(f"{result.method}: Binding: {binding}.")
        notes += [f"{result.method}: {note}" for note in result.notes]
    return Page(
        title=f"Methods compared by {_objective(study)}",
        tables=[Table("", columns, glance=None)],
        notes=notes,
    )


def _dated_plan(study: Study) -> Page:
    return Page(title="Dated plan", tables=[_table(study)])


_LAYOUTS: dict[str, Callable[[Study], Page]] = {
    "compare": _compare,
    "dated_plan": _dated_plan,
}

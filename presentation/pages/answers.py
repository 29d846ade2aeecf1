"""The page of any answer, and the answers that go with it in a report."""

import re
from collections.abc import Sequence
from dataclasses import replace

from perishlot.base.errors import InputError
from perishlot.presentation.page import Page
from perishlot.presentation.pages.result_page import result_page
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_REFUSAL = re.compile(r"(?P<method>\S+) does not apply: (?P<reason>.*)", re.DOTALL)


def check_answer(answer: object) -> None:
    if not isinstance(answer, Result | Study):
        raise InputError(f"expected a result or a study; got {answer!r:.60}")


def page_of(answer: Result | Study) -> Page:
    if isinstance(answer, Result):
        return result_page(answer)
    from perishlot.presentation.pages.study_pages import lay_out

    page = lay_out(answer)
    notes = dict.fromkeys([*page.notes, *_merged(answer.notes)])
    return replace(
        page,
        tables=[table for table in page.tables if len(table)],
        notes=[note for note in notes if note not in page.lines],
    )


def _merged(notes: Sequence[str]) -> list[str]:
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

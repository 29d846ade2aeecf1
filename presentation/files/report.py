"""An answer as one HTML file, which needs no script and no network."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from urllib.parse import quote

from matplotlib.figure import Figure

from perishlot.base.errors import PerishlotError
from perishlot.presentation.charts.canvas import house_style, render
from perishlot.presentation.charts.plans import costs_chart
from perishlot.presentation.charts.plot import plot
from perishlot.presentation.files.report_style import SHEET_STYLE, STYLE
from perishlot.presentation.markup import escaped, list_html, table_html
from perishlot.presentation.page import TONES, Briefing, Page, Table
from perishlot.presentation.pages.answers import page_of, with_companions
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_MOST_ROWS = 10_000
_ROWS_IN_VIEW = 20
_SHOWN_WHOLE = (60, 18)
"""The most rows and columns of a sheet that gets no scroll bars of its own."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def report_html(answer: Result | Study, include: Sequence[Study]) -> str:
    answers, pages = _plan_first(with_companions(answer, include))
    sections = [
        "\n".join(_section(each, page, "h2" if place else "h1"))
        for place, (each, page) in enumerate(zip(answers, pages, strict=True))
    ]
    source = next((each.instance.source for each in answers if isinstance(each, Result)), "")
    credit = f"<p>Data: {escaped(source)}</p>" if source else ""
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escaped(pages[0].briefing.title if pages[0].briefing else pages[0].headline)}</title>
<style>{STYLE}{SHEET_STYLE if any(page.briefing for page in pages) else ""}</style>
</head>
<body>
{"".join(sections)}
<footer>{credit}<p>Made with perishlot {version("perishlot")}.</p></footer>
</body>
</html>
"""


def _plan_first(answers: list[Result | Study]) -> tuple[list[Result | Study], list[Page]]:
    """The answers and their pages. A dated plan leads, unless a result has its own briefing."""
    pages = [page_of(each) for each in answers]
    dated = [place for place, each in enumerate(answers) if _is_dated(each)]
    if dated and isinstance(answers[0], Result) and not pages[0].briefing:
        answers.insert(0, answers.pop(dated[0]))
        pages.insert(0, replace(pages.pop(dated[0]), finding=pages[0].finding))
        pages[1] = replace(pages[1], finding="")
    return answers, pages


def _is_dated(answer: Result | Study) -> bool:
    return isinstance(answer, Study) and answer.kind == "dated_plan"


def _section(answer: Result | Study, page: Page, heading: str) -> Iterator[str]:
    if page.briefing:
        yield from _briefing(page.briefing, heading, page.tables)
        heading = "h2"
    tone = TONES.get(page.status or "")
    status = f'<span class="status {tone}">{page.status}</span> ' if tone else ""
    title = escaped(page.title[:1].upper() + page.title[1:])
    yield f"<section><{heading}>{status}{title}</{heading}>"
    if page.finding:
        yield f'<p class="finding">{escaped(page.finding)}</p>'
    yield from (f"<p>{escaped(fact)}</p>" for fact in page.facts)
    if page.notes:
        yield list_html(page.notes)
    tables = [table for table in page.tables if not _is_folded(table)]
    folded = [table for table in page.tables if _is_folded(table)]
    if isinstance(answer, Result) and page.briefing:
        yield _picture(partial(plot, answer))
        for table in page.tables:
            # A link to what is inside a folded table unfolds it.
            mark = f'<div id="{_anchor(table)}" class="mark"></div>'
            yield _folded(table, mark) if _is_folded(table) else mark + _tables([table])
        folded = []
    elif isinstance(answer, Result):
        # What each buyer gets comes first. The plan and the costs are short, and fit side by side.
        yield _tables(sorted(tables, key=lambda table: table.glance is None))
        if answer.objective is not None:
            yield _picture(partial(plot, answer))
            yield _picture(partial(costs_chart, answer))
    elif answer and _is_dated(answer):
        yield _tables(tables)
        yield _picture(partial(plot, answer), under=page.title)
    elif answer:
        yield _picture(partial(plot, answer), under=page.title)
        yield _tables(tables)
    yield from map(_folded, folded)
    yield "</section>\n"


def _briefing(briefing: Briefing, heading: str, later: Sequence[Table]) -> Iterator[str]:
    yield f'<section class="briefing"><{heading}>{escaped(briefing.title)}</{heading}>'
    if briefing.warning:
        yield f'<p class="bad">{escaped(briefing.warning)}</p>'
    yield list_html(briefing.steps)
    links = [f'<a href="#{_anchor(each)}">{escaped(each.name)}</a>' for each in later]
    yield f"<nav>{' '.join(links)}</nav>"
    yield from (_tables([table]) for table in briefing.tables)
    yield "</section>\n"


def _anchor(table: Table) -> str:
    return quote(table.name.lower().replace(" ", "-"))


def _is_folded(table: Table) -> bool:
    return table.glance == 0 or bool(table.gist)


def _folded(table: Table, mark: str = "") -> str:
    gist = f"<span>: {escaped(table.gist)}</span>" if table.gist else ""
    return f"<details><summary>{escaped(table.title)}{gist}</summary>{mark}{_rows(table)}</details>"


def _tables(tables: Sequence[Table]) -> str:
    blocks = [
        "<div>"
        + (f"<h3>{escaped(table.title)}</h3>" if table.title else "")
        + f"{_rows(table)}</div>\n"
        for table in tables
    ]
    return f'<div class="tables">{"".join(blocks)}</div>' if blocks else ""


def _rows(table: Table) -> str:
    # Many browsers show no scroll bar until one scrolls.
    hint = f"<p>{len(table) - table.totalled:,} rows</p>" if len(table) > _ROWS_IN_VIEW else ""
    most_rows, most_columns = _SHOWN_WHOLE
    whole = " whole" if len(table) <= most_rows and len(table.columns) <= most_columns else ""
    return f'{hint}<div class="rows{whole}" tabindex="0">{table_html(table, _MOST_ROWS)}</div>'


def _picture(draw: Callable[[], Figure], under: str = "") -> str:
    try:
        with house_style():
            figure = draw()
    except PerishlotError as reason:
        return f"<p>No chart: {escaped(str(reason))}.</p>"
    title = figure.get_suptitle()
    if under.startswith(title):
        figure.suptitle("")
    data = b64encode(render(figure, "svg")).decode()
    return f'<img alt="{escaped(title)}" src="data:image/svg+xml;base64,{data}">'

"""An answer as one HTML file, which needs no script and no network."""

from base64 import b64encode
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version

from matplotlib.figure import Figure

from perishlot.base.errors import PerishlotError
from perishlot.presentation.charts.canvas import house_style, render
from perishlot.presentation.charts.plans import costs_chart
from perishlot.presentation.charts.plot import plot
from perishlot.presentation.markup import escaped, table_html
from perishlot.presentation.page import TONES, Page, Table
from perishlot.presentation.pages.answers import page_of, with_companions
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

_MOST_ROWS = 10_000
_ROWS_IN_VIEW = 20
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { margin: 0 auto; max-width: 62rem; padding: 2rem 1.25rem; background: #fff; color: #24292f;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word }
section + section { margin-top: 3rem; padding-top: 1.5rem; border-top: 1px solid #d0d7de }
h1, h2 { margin: 0 0 .5rem; line-height: 1.3 } h1 { font-size: 1.7rem } h2 { font-size: 1.35rem }
h3 { margin: 0 0 .4rem; font-size: 1.05rem }
p { margin: .1rem 0; color: #57606a }
ul { margin: 1rem 0; padding: .6rem 1rem .6rem 2rem; background: #f6f8fa; border-radius: 6px }
img { display: block; width: 100%; margin: 1.75rem 0 }
summary { margin: 1rem 0 .4rem; font-weight: 600; cursor: pointer }
footer { margin-top: 3rem; font-size: .85rem }
.status { padding: .05em .5em; border: 2px solid; border-radius: 1em; font-size: .65em;
  vertical-align: .2em; margin-right: .3em }
.good { color: #1a7f37 } .fair { color: #9a6700 } .bad { color: #cf222e }
.tables { display: flex; flex-wrap: wrap; gap: 1.75rem 3rem; margin-top: 1.5rem }
.tables > div { flex: 1 1 auto; min-width: 0 }
.rows { max-height: 44rem; overflow: auto }
table { width: 100%; border-spacing: 0; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .22rem .6rem; text-align: right; border-bottom: 1px solid #e8eaed }
td { white-space: nowrap } td[style] { white-space: normal; max-width: 24rem }
th { position: sticky; top: 0; background: #f6f8fa; vertical-align: bottom; font-weight: 600 }
tfoot td { font-weight: 600 }
tbody tr:hover { background: #f6f8fa }
@media print { .rows { max-height: none; overflow: visible } .tables { display: block }
  h3 { margin-top: 1.5rem; break-after: avoid } img, tr { break-inside: avoid } }
"""


def report_html(answer: Result | Study, include: Sequence[Study]) -> str:
    answers = with_companions(answer, include)
    pages = [page_of(each) for each in answers]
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
<title>{escaped(pages[0].headline)}</title>
<style>{_STYLE}</style>
</head>
<body>
{"".join(sections)}
<footer>{credit}<p>Made with perishlot {version("perishlot")}.</p></footer>
</body>
</html>
"""


def _section(answer: Result | Study, page: Page, heading: str) -> Iterator[str]:
    tone = TONES.get(page.status or "")
    status = f'<span class="status {tone}">{page.status}</span> ' if tone else ""
    title = escaped(page.title[:1].upper() + page.title[1:])
    yield f"<section><{heading}>{status}{title}</{heading}>"
    yield from (f"<p>{escaped(fact)}</p>" for fact in page.facts)
    if page.notes:
        yield "<ul>" + "".join(f"<li>{escaped(note)}</li>" for note in page.notes) + "</ul>"
    tables = [table for table in page.tables if table.glance != 0]
    if isinstance(answer, Result):
        # The plan and the costs are short, and fit side by side.
        yield _tables(sorted(tables, key=lambda table: table.glance is not None))
        if answer.objective is not None:
            yield _picture(partial(plot, answer))
            yield _picture(partial(costs_chart, answer))
    elif answer:
        yield _picture(partial(plot, answer), under=page.title)
        yield _tables(tables)
    for table in page.tables:
        if table.glance == 0:
            yield f"<details><summary>{escaped(table.title)}</summary>{_rows(table)}</details>"
    yield "</section>\n"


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
    hint = f"<p>{len(table):,} rows</p>" if len(table) > _ROWS_IN_VIEW else ""
    return f'{hint}<div class="rows" tabindex="0">{table_html(table, _MOST_ROWS)}</div>'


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

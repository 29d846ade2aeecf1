"""An answer's tables in LaTeX, for a paper."""

import re
from collections.abc import Iterator, Sequence

from perishlot.base.errors import InputError
from perishlot.base.validation import is_number, printable
from perishlot.presentation.page import Column, Table
from perishlot.presentation.pages.answers import page_of
from perishlot.presentation.spelling import spell, spell_column
from perishlot.solvers.result import Result
from perishlot.studies.study import Study

# A float does not break across pages.
_MOST_FLOATING_ROWS = 40
# These repeat the other tables for a program to read, or hold a search's statistics.
_NOT_FOR_A_PAPER = ("Records", "Details")
_ESCAPES = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "#$%&_{}"},
        # After \\ or a rule, these would be read as options of that command.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
    }
)


def latex_text(answer: Result | Study, include: Sequence[Study]) -> str:
    """Every row of each table, rounded as on the screen. The notes become comments."""
    pages = [page_of(each) for each in (answer, *include)]
    parts, packages = [], "booktabs"
    for page in pages:
        said = (page.headline, *page.lines, *page.notes)
        parts.append("\n".join(f"% {printable(line)}" for line in said))
        for table in page.all_tables:
            if len(table) and (table.glance != 0 or table.name not in _NOT_FOR_A_PAPER):
                is_long = len(table) > _MOST_FLOATING_ROWS
                packages = "booktabs,longtable" if is_long else packages
                parts.append(_table(table.head(None), table.title or page.title, is_long=is_long))
    if len(parts) == len(pages):
        raise InputError("there is no table to write, as no plan was found")
    return "\n\n".join([f"% Needs \\usepackage{{{packages}}}", *parts]) + "\n"


def escaped(text: str) -> str:
    r"""Text that LaTeX prints as it stands.

    >>> print(escaped("R&D_1 -- 5%"))
    R\&D\_1 -{}- 5\%
    """
    return re.sub("-(?=-)", "-{}", printable(text).translate(_ESCAPES))


def _table(table: Table, title: str, *, is_long: bool) -> str:
    layout = "".join("l" if column.holds_text else "r" for column in table.columns)
    caption = f"\\caption{{{escaped(title)}}}"
    head = [r"\toprule", _row([escaped(column.heading) for column in table.columns]), r"\midrule"]
    rows = [_row(cells) for cells in zip(*map(_cells, table.columns), strict=True)]
    if table.totalled:
        rows.insert(-1, r"\midrule")
    rows.append(r"\bottomrule")
    if is_long:
        begin = [f"\\begin{{longtable}}{{{layout}}}", caption + r" \\", *head, r"\endfirsthead"]
        return "\n".join([*begin, *head, r"\endhead", *rows, r"\end{longtable}"])
    begin = [r"\begin{table}[htbp]", r"\centering", caption, f"\\begin{{tabular}}{{{layout}}}"]
    return "\n".join([*begin, *head, *rows, r"\end{tabular}", r"\end{table}"])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cells(column: Column) -> Iterator[str]:
    for value, text in zip(column.values, spell_column(column), strict=True):
        if isinstance(value, list | tuple):  # A screen shows only the start of a long one.
            yield escaped(", ".join(spell(item) for item in value))
        elif is_number(value) and text != "-":
            yield escaped(text).replace("-", "$-$").replace("inf", r"$\infty$")
        else:
            yield escaped(text)

"""Tables for a paper."""

import re

import pytest

import perishlot
from tests.formulations.daily_production.samples import one_shop

CHAIN = perishlot.load("wong-s1")


def written(answer, tmp_path):
    return perishlot.save(answer, tmp_path / "table.tex").read_text(encoding="utf-8")


def test_a_name_stays_text(tmp_path):
    names = {"buyers.B1.name": "[R&D]_1 \\input{x} 5% #$^~", "buyers.B2.name": "a\n\\end{table}"}
    text = written(perishlot.solve(CHAIN.with_values(names)), tmp_path)
    assert r"{[}R\&D{]}\_1 \textbackslash{}input\{x\} 5\% \#\$\textasciicircum{}" in text
    live = "\n".join(line for line in text.splitlines() if not line.startswith("%"))
    assert "\\input" not in live
    assert live.count("\\begin{table}") == live.count("\\end{table}") >= 3


@pytest.mark.parametrize(
    "answer",
    [
        lambda: perishlot.sensitivity(CHAIN, {"vendor.setup_cost": ["-50%", "+50%"]}),
        lambda: perishlot.frontier(CHAIN, points=2, heuristics=()),
        lambda: perishlot.compare(CHAIN, "auto"),
        lambda: perishlot.solve(one_shop([5, 0, 7]), "every-day"),
    ],
)
def test_every_row_has_a_cell_for_each_column(answer, tmp_path):
    tables = re.findall(
        r"\\begin\{(tabular|longtable)\}\{(\w+)\}(.*?)\\end\{\1\}",
        written(answer(), tmp_path),
        re.DOTALL,
    )
    assert tables
    for _, layout, body in tables:
        rows = [row for row in body.splitlines() if row.endswith("\\\\") and "caption" not in row]
        assert {len(re.split(r"(?<!\\)&", row)) for row in rows} == {len(layout)}
        assert not re.search(r"(?<!\\)[%_#]", body)


def test_a_long_table_breaks_across_pages_and_loses_no_row(tmp_path):
    plan = perishlot.dated_plan(perishlot.solve(CHAIN), "2027-03-01", cycles=6)
    text = written(plan, tmp_path)
    assert "booktabs,longtable" in text
    assert text.count("\\\\\n") >= len(plan) > 40

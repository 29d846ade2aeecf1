from io import StringIO

import pytest
from rich.cells import cell_len
from rich.console import Console

import perishlot
from perishlot.presentation.pages.answers import page_of
from perishlot.presentation.spelling import spell
from perishlot.presentation.terminal import print_page
from tests.presentation.answers import ONE_OF_EACH_MODEL, STUDIES, awkward, started, study, thousand


def printed(answer, width=80, **options):
    """As a terminal of this width shows it, without colour."""
    console = Console(file=StringIO(), width=width, force_terminal=True, color_system=None)
    print_page(console, page_of(answer), **options)
    return console.file.getvalue()


def widest(text):
    return max(map(cell_len, text.splitlines()))


@pytest.mark.parametrize("example", ONE_OF_EACH_MODEL)
def test_every_model_fits_80_columns_with_all_its_figures(example):
    result = started(example)
    text = printed(result)
    assert widest(text) <= 80
    assert all(name.split("_")[-1] in text for name in result.quantities)
    totals = [line.split() for line in text.splitlines() if line.startswith("total ")]
    sign = -1 if result.sense == "maximise" else 1
    assert totals[-1][-1] == spell(sign * result.objective, "money")


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_fits_80_columns_with_a_row_for_each_record(kind):
    text = printed(study(kind))
    assert widest(text) <= 80
    figure = {"tornado": "swing", "gains": "cost_joint", "limit_prices": "price"}.get(kind)
    for record in study(kind):
        if kind == "dated_plan":
            assert spell(record["when"]) in text
        else:
            assert f"{record[figure or 'objective']:,.2f}" in text


def test_a_narrow_screen_splits_a_table_and_cuts_no_number():
    result = started("wong-s1")
    narrow = printed(result, width=40)
    assert widest(narrow) <= 40
    numbers = {word for word in printed(result, width=200).split() if word[-1].isdigit()}
    assert numbers <= set(narrow.split())


def test_names_stay_text():
    text = printed(awkward(), width=200)
    assert "[bold red]Ann[/] :smile:" in text
    assert r"red\x1b[31m\nline" in text
    assert "\x1b" not in text


def test_a_thousand_buyers_fit_a_few_screens_unless_all_are_asked_for():
    text = printed(thousand())
    assert len(text.splitlines()) < 100
    assert "... and 960 more rows" in text
    binding = sum(check.binding for check in thousand().limits)
    assert f"Binding: max_deliveries ({binding} times)." in text
    assert "Outlet 1000 " in printed(thousand(), full=True)


def test_print_gives_the_tables():
    assert str(started("wong-s1")).split() == printed(started("wong-s1"), 100).split()
    assert str(study("compare")).startswith("Methods compared by cost per year\n")


def test_what_an_extension_adds_is_told_apart_from_the_costs():
    def levy(model):
        model.objective.expr += 1000

    plain = started("wong-s1")
    text = printed(perishlot.evaluate(plain.instance, plain, extend=levy))
    assert f"Without the extension's terms: {plain.objective:,.2f}" in text


def test_a_study_of_a_users_own_kind_is_shown_as_it_stands():
    text = printed(perishlot.Study("own_study", [{"site": "A", "trucks": 3}], notes=["A note."]))
    assert text.split() == ["Own", "study", "site", "trucks", "─" * 12, "A", "3", "-", "A", "note."]


def test_a_limit_that_all_but_binds_is_named():
    chain = perishlot.load("wong-s1")
    share = perishlot.solve(chain).quantities["deterioration_share"]
    result = perishlot.solve(chain.with_values({"limits.max_deterioration_share": 1.0005 * share}))
    assert "Within 0.1% of binding: max_deterioration_share." in str(result)


def test_a_sensitivity_table_gives_times_in_days():
    table = page_of(study("sensitivity")).tables[0]
    assert {column.key: column.values for column in table.columns}["cycle_time_in_days"][0] == 40

"""Units in headings, columns that are set from outside, and advice on unknown columns."""

import re

import pytest

import perishlot
from perishlot import InputError, PerishlotWarning
from tests.tables.samples import CLEAN, HEADER, read, write

pytestmark = pytest.mark.filterwarnings("error")


def chosen(folder, heading, field, cell=73):
    row = dict.fromkeys(HEADER.split(","), 1)
    row.pop(field, None)
    row[heading] = cell
    content = "\n".join(";".join(map(str, part)) for part in (row, row.values()))
    return getattr(read(folder, content, columns={heading: field})[0], field)


@pytest.mark.parametrize(
    "heading",
    ["Days away", "Max days between drops", "GapDaysMax", "days_of_cover", "Tage"],
)
def test_a_unit_counts_anywhere_in_a_chosen_heading(tmp_path, heading):
    assert chosen(tmp_path, heading, "max_interval") == 0.2


def test_days_away_are_not_weeks(tmp_path):
    table = write(tmp_path, f"{HEADER},Days away\nA,100,35,0.08,8,2")
    chain = perishlot.load(
        "wong-3-2", {"time_unit": "week"}, buyers=table, columns={"Days away": "transit_time"}
    )
    assert chain.buyers[0].transit_time == 2 / 7


@pytest.mark.parametrize(
    ("heading", "field", "cell", "meant"),
    [
        ("Weekly sales", "demand_rate", 70, 3650),
        ("Cases/wk sold", "demand_rate", 70, 3650),
        ("Sold per quarter in 2026", "demand_rate", 5, 20),
        ("Storage a month", "holding_cost", 0.5, 6),
        ("Sales", "demand_rate", "10 per day", 3650),
        ("Storage", "holding_cost", "0,50 €/month", 6),
    ],
)
def test_a_rate_is_converted_to_the_time_unit(tmp_path, heading, field, cell, meant):
    with pytest.warns(PerishlotWarning, match="converted from per .* are per year"):
        assert chosen(tmp_path, heading, field, cell) == pytest.approx(meant)


def test_a_fields_own_heading_may_give_a_period(tmp_path):
    with pytest.warns(PerishlotWarning, match="converted from per day"):
        assert read(tmp_path, CLEAN.replace("demand", "daily demand"))[0].demand_rate == 3_650_000


@pytest.mark.parametrize(
    ("heading", "field", "cause"),
    [
        ("Sales last week", "demand_rate", 'may be per year, the time_unit, or "per week"'),
        ("Sales per 4 weeks", "demand_rate", "no conversion (4 weeks)"),
        ("Fortnightly sales", "demand_rate", "no conversion (fortnightly)"),
        ("Sales in thousands", "demand_rate", "is in multiples (thousands)"),
        ("Fee k€", "ordering_cost", "is in multiples (k)"),
        ("Working days between", "max_interval", "no conversion (working days)"),
        ("Days or weeks", "max_interval", "more than one unit of time (day, week)"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(tmp_path, heading, field, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        chosen(tmp_path, heading, field)


@pytest.mark.parametrize(
    "heading", ["Annual sales", "Sales w/o returns", "Min sales", "Sales 2026"]
)
def test_other_words_change_nothing(tmp_path, heading):
    assert chosen(tmp_path, heading, "demand_rate") == 73


def test_a_column_may_be_missing_if_it_is_set_for_every_row(tmp_path):
    table = write(tmp_path, "name,demand_rate,ordering_cost,holding_cost\nA,1,1,\nB,1,1,3")
    values = {"buyers.*.deterioration_cost": 4, "buyers.*.holding_cost": 2}
    chain = perishlot.load("wong-s1", values | {"buyers.B.deterioration_cost": 5}, buyers=table)
    assert [(row.holding_cost, row.deterioration_cost) for row in chain.buyers] == [(2, 4), (2, 5)]
    with pytest.raises(InputError, match="deterioration_cost, as set for every row: should be at"):
        perishlot.load("wong-s1", values | {"buyers.*.deterioration_cost": -1}, buyers=table)


def test_a_column_in_a_planners_words_gets_the_field(tmp_path):
    with pytest.raises(InputError, match='--column "Min Order Qty=min_lot_size"'):
        read(tmp_path, f"{HEADER},Min Order Qty\nA,1,1,1,1,500")
    with pytest.warns(PerishlotWarning, match='--column "MOQ=min_lot_size"'):
        read(tmp_path, f"{HEADER},MOQ\nA,1,1,1,1,500")


@pytest.mark.parametrize("key", ["lead_time", "selling_cost", "shipping_time", "max_weight"])
def test_letters_in_common_make_no_suggestion(key):
    with pytest.raises(InputError, match="unknown key; choose from"):
        perishlot.load("wong-s1", {f"buyers.B1.{key}": 1})


def test_a_suggestion_may_be_in_other_words():
    with pytest.raises(InputError, match="did you mean transit_time"):
        perishlot.load("wong-3-2", {"buyers.*.lead_time": 1})

"""Whatever stands in a cell of a workbook or a plan, it is read or refused with a message."""

import csv
import io
import random
import warnings
from contextlib import suppress

import openpyxl
import pytest

import perishlot
from perishlot.presentation.files.instance_workbook import instance_bytes
from tests.formulations.daily_production.small_dairy import DAIRY, long

CELLS = [
    *("", "-", "none", "x", "0", "-1", "1e999", "9" * 400, "1,5", "1; 2", ";", "5%", "€3", "inf"),
    *("2 days", "3 per week", "Mon", "Sat-Sun", "Total", "vendor", "Milk", "Café", "Value", "\x1b"),
    *("2027-03-02", "9999-12-31", "0001-01-01", "1/2", "13/1/27", "46448", "²", "٣", "#REF!"),
    *("model", "days", "date", "unit", "cases", "quantities", "product", "use by", "in transit"),
]
PLANS = [
    (DAIRY, "Shop,Days\nDeli,Mon/Wed\nCafé,1 Mar"),
    (DAIRY, "Shop,Mon,Tue\nDeli,x,\nCafé,x,x"),
    (DAIRY, long()),
    (perishlot.load("wong-3-1"), "Buyer,Interval\nB1,7 days"),
    (perishlot.load("wong-s1"), "cycle time,1\nBuyer,Interval\nB1,1\nB2,1\nB3,1\nB4,1\nB5,0.5"),
    (perishlot.load("singh-1"), "deliveries\n3"),
]
ROUNDS = 100


def write_damaged(path, rows, rng, changes):
    rows = [list(row) for row in rows]
    for _ in range(changes):
        row = rng.choice(rows)
        row[rng.randrange(len(row))] = rng.choice(CELLS)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


@pytest.fixture(autouse=True)
def _quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", perishlot.PerishlotWarning)
        yield


def test_a_damaged_folder_of_tables_is_read_or_refused(tmp_path):
    lot = {"arrives": "2027-03-02", "quantity": 6}
    dairy = DAIRY.with_values({"demand.*.opening_stock": 2, "demand.Café/Milk.in_transit": [lot]})
    book = openpyxl.load_workbook(io.BytesIO(instance_bytes(dairy)))
    sheets = {sheet.title: list(sheet.values) for sheet in book}
    demands = sheets["Demand"], list(csv.reader(long().splitlines()))
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        sheets["Demand"], chosen = rng.choice(demands), rng.choice(list(sheets))
        for name, rows in sheets.items():
            write_damaged(tmp_path / f"{name}.csv", rows, rng, rng.randint(1, 3) * (name == chosen))
        with suppress(perishlot.InputError):
            read += bool(perishlot.load(tmp_path))
    assert 0 < read < ROUNDS


def test_a_damaged_plan_is_read_or_refused(tmp_path):
    rng, read = random.Random(0), 0
    for _ in range(ROUNDS):
        instance, text = rng.choice(PLANS)
        write_damaged(tmp_path / "plan.csv", csv.reader(text.splitlines()), rng, rng.randint(1, 2))
        with suppress(perishlot.InputError):
            read += bool(perishlot.load_plan(tmp_path / "plan.csv", instance))
    assert 0 < read < ROUNDS

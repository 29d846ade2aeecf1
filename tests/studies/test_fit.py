"""Deterioration rates from simulated records, whose true rates are known."""

import json
from datetime import date, timedelta

import numpy as np
import pytest

import perishlot
from perishlot import InputError, PerishlotWarning


def records(rng, rate, nights=120, size=80, days=1, weather=0.0, **names):
    stock = rng.poisson(size * rng.uniform(0.3, 1.7, nights))
    spells = np.repeat(rng.lognormal(-(weather**2) / 2, weather, nights), 7)[:nights]
    waste = rng.binomial(stock, -np.expm1(-rate * spells * days))
    return [
        {"date": date(2027, 3, 1) + timedelta(night), "stock": int(stock[night]), **names}
        | {"waste": int(waste[night]), "days": days}
        for night in range(nights)
    ]


def test_known_rates_are_recovered_by_product_and_site():
    rng = np.random.default_rng(0)
    rates = {("Milk", "vendor"): 0.02, ("Milk", "Deli"): 0.08, ("Bread", "Deli"): 0.4}
    rows = [
        row
        for (product, site), rate in rates.items()
        for days in (1, 3)
        for row in records(rng, rate, size=400, days=days, product=product, site=site)
    ]
    found = {(row["product"], row["site"]): row for row in perishlot.fit(rows)}
    for place, rate in rates.items():
        assert found[place]["deterioration_rate"] == pytest.approx(rate, rel=0.04)
        assert found[place]["low"] < rate < found[place]["high"] < 1.1 * rate
    assert found["Milk", None]["deterioration_rate"] == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(("nights", "weather"), [(14, 0), (120, 0), (120, 0.4)])
def test_the_interval_holds_the_true_rate_about_19_times_in_20(nights, weather):
    rng = np.random.default_rng(1)
    rows = [
        row for site in range(200) for row in records(rng, 0.03, nights, weather=weather, site=site)
    ]
    covered = [row["low"] < 0.03 < row["high"] for row in perishlot.fit(rows)[1:]]
    assert 0.91 <= np.mean(covered) <= 0.995


@pytest.mark.parametrize(
    ("waste", "stock", "reason"),
    [
        ([2, 3], 50, "it takes 5 records"),
        ([1] * 9, 0, "there are 0"),
        ([0] * 9, 50, "no waste is on record"),
        ([0] * 8 + [1], 50, "too rare"),
        ([50] * 9, 50, "as much was wasted"),
    ],
)
def test_it_says_when_the_records_cannot_tell(waste, stock, reason):
    (found,) = perishlot.fit([{"stock": stock, "waste": each} for each in waste])
    assert found["deterioration_rate"] is None
    assert reason in found["message"]


def test_a_site_is_one_however_it_is_typed():
    rows = [{"site": site, "stock": 900, "waste": 30} for site in ("Old Quay", "OLD  QUAY") * 3]
    assert [(row["site"], row["records"]) for row in perishlot.fit(rows)[1:]] == [("Old Quay", 6)]


def test_no_waste_still_bounds_the_rate():
    (found,) = perishlot.fit([{"stock": 100, "waste": 0}] * 10)
    assert np.exp(-found["high"] * 1000) == pytest.approx(0.05)


def test_expired_units_and_unfinished_rows_are_left_out():
    rows = [{"Kept": 1000, "waste": 100 + gone, "expired": gone} for gone in range(0, 90, 10)]
    with pytest.warns(PerishlotWarning, match="left out 1 of 10 rows"):
        (found,) = perishlot.fit([*rows, {"Kept": 500}], columns={"Kept": "stock"})
    assert found["deterioration_rate"] == pytest.approx(-np.log(0.9))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"stock": 5}, "column waste: is required"),
        ({"stock": 5, "waste": -1}, "should be from 0"),
        ({"stock": 5, "waste": 1, "expired": 2}, "is part of the waste"),
        ({"stock": 5, "waste": 1, "days": 0}, "should be above 0"),
    ],
)
def test_bad_records_are_refused(row, message):
    with pytest.raises(InputError, match=message):
        perishlot.fit([row])


def test_the_bundled_records_show_their_warm_site_in_every_format(tmp_path):
    study = perishlot.fit("simulated-waste")
    for suffix in ("json", "csv", "xlsx", "html"):
        perishlot.save(study, tmp_path / f"rates.{suffix}")
    results = json.loads((tmp_path / "rates.json").read_text())["results"]
    milk = {row["site"]: row for row in results if row["product"] == "Milk"}
    assert milk["Market"]["high"] < milk["Hilltop"]["low"] < 0.06 < milk["Hilltop"]["high"]
    assert "<img" in (tmp_path / "rates.html").read_text(encoding="utf-8")

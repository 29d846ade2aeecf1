"""A row's own columns, for an extension to read."""

import pytest

import perishlot
from perishlot import InputError, PerishlotWarning

HEAD = "Name;Demand rate;Ordering cost;Holding cost;Deterioration cost"


def load(tmp_path, headings, first, second, **options):
    path = tmp_path / "buyers.csv"
    path.write_text(f"{HEAD};{headings}\nA;900;50;1,5;12;{first}\nB;700;40;1,2;12;{second}\n")
    return perishlot.load("wong-s1", buyers=path, **options)


def by_distance(model):
    km = {buyer.name: buyer.distance for buyer in model.instance.buyers}
    model.objective.expr += sum(km[i] * model.frequency[i] for i in model.buyers)


def test_columns_are_kept_read_and_saved(tmp_path):
    columns = {"Distance (km)": "extra", "Zone": "extra.region"}
    chain = load(
        tmp_path, "Distance (km);Zone;EXTRA.Post", "12,5;north;01234", "3;;98765", columns=columns
    )
    assert chain.buyers[0].extra == {"distance": 12.5, "region": "north", "post": "01234"}
    assert chain.buyers[1].extra == {"distance": 3, "post": "98765"}
    result = perishlot.solve(chain, extend=by_distance)
    same = chain.with_values({"buyers.A.shipping_cost": 12.5, "buyers.B.shipping_cost": 3})
    assert result.objective == pytest.approx(perishlot.solve(same).objective)
    assert perishlot.load_result(perishlot.save(result, tmp_path / "r.json")).instance == chain


def test_an_extra_value_is_set_and_varied_like_a_field():
    chain = perishlot.load("wee-2008", {"buyers.*.extra.distance": 10.0})
    [record] = perishlot.sensitivity(
        chain, {"buyers.*.extra.distance": ["+100%"]}, extend=by_distance
    )
    assert record["value"] == 20
    assert record["objective"] > record["base_objective"]


def test_rows_keep_their_extras_through_a_table():
    chain = perishlot.load("wong-s1", {"buyers.B1.extra.region": "north"})
    rows = [{**dict(buyer), "max_interval": "1 year"} for buyer in chain.buyers]
    assert perishlot.load("wong-s1", buyers=rows).buyers[0].region == "north"
    assert "extra" not in chain.to_dict()["buyers"][1]


def test_no_column_is_kept_unasked(tmp_path):
    with pytest.warns(PerishlotWarning, match="left out unknown column Distance"):
        chain = load(tmp_path, "Distance", "1", "2")
    with pytest.raises(AttributeError, match=r"HEADING=extra\.distance"):
        perishlot.solve(chain, extend=by_distance)


@pytest.mark.parametrize("name", ["shiping_cost", "Max_Lot_Size", "max_lot_sise"])
def test_a_misspelt_field_does_not_pass_for_an_extra(tmp_path, name):
    with pytest.raises(InputError, match="too like the field"):
        load(tmp_path, f"extra.{name}", "1", "2")
    with pytest.raises(InputError, match="too like the field"):
        perishlot.load("wong-s1", {f"buyers.B1.extra.{name}": 1})
    with pytest.raises(InputError, match="did you mean"):
        perishlot.load("wong-s1", {f"buyers.B1.{name}": 1})

import json

import pytest

import perishlot
from perishlot._cli.main import run


@pytest.fixture
def ask(capfd):
    def ask(*arguments, status=0):
        assert run([*map(str, arguments), "--json"]) == status
        return json.loads(capfd.readouterr().out)

    return ask


def test_sensitivity_keeps_the_order_asked(ask):
    answer = ask(
        "sensitivity",
        "wee-2008",
        "--set=vendor.setup_cost=500",
        "--vary=vendor.setup_cost=+10%,100",
        "--vary=vendor.production_rate=[1200, 3200],inf",
    )
    vendors = [result["instance"]["vendor"] for result in answer["results"]]
    assert [(vendor["setup_cost"], vendor["production_rate"]) for vendor in vendors] == [
        (550, 3200),
        (100, 3200),
        (500, [1200, 3200]),
        (500, "inf"),
    ]


def test_tornado(ask):
    answer = ask("sensitivity", "wong-s1", "--by", "5%")
    assert answer["study"] == "tornado"
    assert answer["records"][0]["change"] == 0.05


def test_frontier(ask):
    options = ["--quantity=cycle_time", "--values=30 days,0.05", "--heuristics=none"]
    answer = ask("frontier", "wong-s1", *options)
    assert [record["limit"] for record in answer["records"]] == pytest.approx([30 / 365, 0.05])


def test_prices_of_an_extension_file(ask, tmp_path):
    rules = tmp_path / "rules.py"
    rules.write_text(
        "import pyomo.environ as pyo\n"
        "def extend(model):\n"
        "    model.roomy = pyo.Constraint(expr=model.batch_size <= 1e6)\n"
    )
    [record] = ask("prices", "wong-s1", "--extend", rules)["records"]
    assert (record["limit"], record["price"], record["binding"]) == ("roomy", 0, False)


def test_gains_of_an_infeasible_instance(ask):
    assert ask("gains", "wee-2008", "--set=vendor.production_rate=900", status=3)["records"] == []


def test_batch_exits_with_the_worst_outcome(ask, tmp_path):
    chain = perishlot.load("wong-s1")
    (tmp_path / "good.json").write_text(json.dumps(chain.to_dict()))
    [result] = ask("batch", tmp_path)["results"]
    assert result["objective"] == pytest.approx(45_910.20, abs=0.01)
    ask("batch", tmp_path, "--set=vendor.production_rate=1", status=3)
    (tmp_path / "bad.toml").write_text('model = "batch-production"')
    answer = ask("batch", tmp_path, status=2)
    assert [record["status"] for record in answer["records"]] == ["error", "optimal"]


@pytest.mark.parametrize("model", ["batch-production", "misspelt"])
@pytest.mark.parametrize("name", ["milk.json", "milk.csv", "summary.json"])
def test_batch_writes_neither_over_nor_among_its_inputs(name, model, tmp_path):
    data = {**perishlot.load("wong-s1").to_dict(), "model": model, "buyers": "milk.csv"}
    table = "name,demand_rate,ordering_cost,holding_cost,deterioration_cost\nDeli,1000,25,5,50\n"
    inputs = {tmp_path / "milk.json": json.dumps(data), tmp_path / "milk.csv": table}
    for path, text in inputs.items():
        path.write_text(text)
    assert run(["batch", str(tmp_path), f"--out={tmp_path / name}"]) == 2
    assert {path: path.read_text() for path in tmp_path.glob("*.*")} == inputs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary=vendor.setup_cost"], "should be KEY=V1,V2"),
        (["--vary=vendor.setup_cost=1,,2"], "a value is missing"),
        (["--vary=vendor.setup_cost=1,000"], "write 1000 for 1,000"),
        (["--vary=vendor.setup_cost=1", "--by=5%"], "--by is for the ranking"),
        (["--jobs=-2"], "jobs: should be"),
    ],
)
def test_mistakes(options, message, capfd):
    assert run(["sensitivity", "wong-s1", *options]) == 2
    assert message in capfd.readouterr().err

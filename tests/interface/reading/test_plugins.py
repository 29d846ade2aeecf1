import json
import subprocess
import sys

import pytest

import perishlot
from perishlot._cli.main import run
from perishlot.solvers import registry as method_registry

MONTHLY = """\
import perishlot

print("loading")


def monthly(problem):
    counts = [2] * len(problem.instance.buyers)
    return perishlot.Outcome(policy={"cycle_time": "30 days", "deliveries": counts})


perishlot.register_method(perishlot.Method(name="monthly", run=monthly, model="batch-production"))
"""
POLICY = {"cycle_time": "30 days", "deliveries": [2] * 5}


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs a line beside mine.py, and forgets its registrations afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(method_registry, "_registered", {})

    def command(line, source=MONTHLY, status=0):
        (tmp_path / "mine.py").write_text(source)
        exited = run(line.split())
        printed = capsys.readouterr()
        assert exited == status, printed.err
        return printed

    return command


def test_a_plugins_method_solves_and_what_it_prints_stays_out_of_json(command):
    command("solve wong-s1 --method monthly", status=2)
    out, err = command("solve wong-s1 --method monthly --plugin mine.py --json")
    expected = perishlot.evaluate(perishlot.load("wong-s1"), POLICY)
    assert json.loads(out)["objective"] == expected.objective
    assert err == "loading\n"


def test_a_plugins_method_is_listed(command):
    out, _ = command("solvers --plugin mine.py --json")
    assert "monthly" in [method["name"] for method in json.loads(out)["methods"]]


def test_a_plugins_model_reaches_workers_that_cannot_import_it(tmp_path, request):
    (tmp_path / "shop.toml").write_text('model = "shop"')
    plugin = request.config.rootpath / "tests/studies/shop.py"
    line = "sensitivity shop.toml --vary demand_rate=1000,4000 --jobs 2 --json --plugin"
    command = [sys.executable, "-m", "perishlot", *line.split(), plugin]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (ran.returncode, ran.stderr) == (0, "")
    objectives = [record["objective"] for record in json.loads(ran.stdout)["records"]]
    assert objectives == pytest.approx([400, 800])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = (", "mine.py, line 1: SyntaxError"),
        ("\nimport no_such_module", "mine.py, line 2: ModuleNotFoundError"),
        (MONTHLY.replace(".buyers", ".byers"), "mine.py, line 7: AttributeError"),
        (MONTHLY.replace('"monthly"', '"scip"'), "scip is the name of a bundled method"),
    ],
    ids=["syntax", "loading", "solving", "name"],
)
def test_a_mistake_in_a_plugin_is_shown_as_its_own_line(command, source, message):
    _, err = command("solve wong-s1 --method monthly --plugin mine.py", source, status=2)
    assert message in err


def test_a_plugin_leaves_the_exit_status_and_other_errors_alone(command):
    limit = "--set limits.max_cycle_time=20days"
    command(f"solve wong-s1 {limit} --method monthly --plugin mine.py", status=4)
    _, err = command("solve wong-s1 --plugin absent.py", status=2)
    assert "absent.py: no such file" in err


def test_a_plugin_that_registers_nothing_draws_a_warning(tmp_path):
    (tmp_path / "idle.py").write_text("answer = 42")
    with pytest.warns(perishlot.PerishlotWarning, match="registers nothing"):
        assert perishlot.load_plugin(tmp_path / "idle.py").answer == 42

import gc
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pyomo.environ as pyo
import pytest

import perishlot
from perishlot import InputError, batch
from perishlot.presentation.files.instance_workbook import instance_bytes


def write_shops(folder, sources):
    """Shop n has the optimum 200 n."""
    for n, source in enumerate(sources, start=1):
        data = {"model": "shop", "ordering_cost": 5 * n * n, "source": source}
        (folder / f"shop-{n}.json").write_text(json.dumps(data))


def column(study, key):
    return [record[key] for record in study]


def test_workbooks_count_only_if_they_are_instances_of_their_own(tmp_path):
    chain = perishlot.load("wong-s1")
    for name in ("book", "copy", "table"):
        (tmp_path / f"{name}.xlsx").write_bytes(instance_bytes(chain))
    (tmp_path / "~$book.xlsx").write_bytes(b"Excel's lock")
    (tmp_path / "copy.json").write_text(json.dumps(chain.to_dict() | {"source": "table.xlsx"}))
    perishlot.save(perishlot.solve(chain), tmp_path / "plan.xlsx")
    assert column(batch(tmp_path), "status") == ["optimal"] * 2
    assert {path.stem for path in (tmp_path / "results").iterdir()} == {"book", "copy"}


def test_bad_instances_do_not_stop_the_rest(shop, tmp_path):
    write_shops(tmp_path, ["", "bug", "refuse", *[""] * 7])
    (tmp_path / "broken.toml").write_text("model = ")
    (tmp_path / "notes.txt").write_text("not an instance")
    study = batch(tmp_path, method="troubled")
    assert column(study, "instance") == ["broken.toml", *(f"shop-{n}.json" for n in range(1, 11))]
    assert column(study, "status") == ["error", "optimal", "error", "error", *["optimal"] * 7]
    assert "broken.toml" in study[0]["message"]
    assert study[2]["message"] == "ZeroDivisionError: a slip in the method"
    assert perishlot.load_result(study[-1]["result_file"]).objective == pytest.approx(2000)
    assert [each.objective for each in study.results[:2]] == pytest.approx([200, 800])


@pytest.mark.parametrize(
    "change",
    [
        {"method": "square-root"},
        {"gap": 1e-3},
        {"seed": 1},
        {"time_limit": 5},
        {"overrides": {"decay": 0.5}},
        {"extend": lambda model: model.lot_size.setub(1000)},
        {"resume": False},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_changed_option_is_solved_again(shop, tmp_path, change):
    write_shops(tmp_path, [""])
    first, again, changed = batch(tmp_path), batch(tmp_path), batch(tmp_path, **change)
    assert again == [{**first[0], "resumed": True}]
    assert column(changed, "resumed") == [False]


def test_a_changed_instance_or_table_or_a_damaged_result_is_solved_again(tmp_path):
    header = "name,demand_rate,ordering_cost,holding_cost,deterioration_cost\n"
    data = perishlot.load("wong-s1").to_dict()
    for name in "abcd":
        (tmp_path / f"{name}.json").write_text(json.dumps({**data, "buyers": f"{name}.csv"}))
        (tmp_path / f"{name}.csv").write_text(header + "Deli,1000,25,5,50\n")
    batch(tmp_path)
    edited = {**data, "buyers": "a.csv", "deterioration_rate": 0.2}
    (tmp_path / "a.json").write_text(json.dumps(edited))
    (tmp_path / "b.csv").write_text(header + "Deli,2000,25,5,50\n")
    (tmp_path / "results" / "c.json").write_text('{"format": 1, "mod')
    study = batch(tmp_path)
    assert column(study, "resumed") == [False, False, False, True]
    assert study.results[1].instance.buyers[0].demand_rate == 2000


def test_an_extension_counts_with_the_data_that_it_reads(shop, tmp_path):
    write_shops(tmp_path, [""])
    room = {"units": 40}

    def extend(model):
        model.room = pyo.Constraint(expr=model.lot_size <= room["units"])

    runs = [batch(tmp_path, extend=extend), batch(tmp_path, extend=extend)]
    room["units"] = 25
    runs.append(batch(tmp_path, extend=extend))
    assert [run[0]["resumed"] for run in runs] == [False, True, False]
    assert [run[0]["objective"] for run in runs] == pytest.approx([205, 205, 250], abs=1e-3)


def test_no_file_of_the_users_is_replaced(shop, tmp_path):
    write_shops(tmp_path, ["", "", ""])
    (tmp_path / "Shop-3.toml").write_text('model = "shop"')
    (tmp_path / "results").mkdir()
    (mine := tmp_path / "results" / "shop-1.json").write_text('{"mine": 1}')
    messages = {record["instance"]: record["message"] for record in batch(tmp_path)}
    assert mine.read_text() == '{"mine": 1}'
    assert "not saved by a batch" in messages["shop-1.json"]
    assert messages["shop-2.json"] is None
    assert all("rename one" in messages[name] for name in ("shop-3.json", "Shop-3.toml"))
    with pytest.raises(InputError, match="choose another folder"):
        batch(tmp_path, results=tmp_path)


def test_mistakes_that_concern_every_instance(shop, tmp_path):
    with pytest.raises(InputError, match="holds no"):
        batch(tmp_path)
    with pytest.raises(InputError, match="cannot be read as a folder"):
        batch(tmp_path / "missing")
    write_shops(tmp_path, [""])
    with pytest.raises(InputError, match="did you mean square-root"):
        batch(tmp_path, method="squareroot")


def test_results_are_not_kept_in_memory(shop, tmp_path):
    write_shops(tmp_path, [""] * 30)
    study = batch(tmp_path)
    gc.collect()
    alive = [each for each in gc.get_objects() if type(each) is shop]
    assert len(study.results) == 30
    assert len(alive) <= 1


def wait_until(condition):
    for _ in range(2400):
        if condition():
            return
        time.sleep(0.05)
    pytest.fail("it never happened")


@pytest.mark.skipif(os.name != "posix", reason="It sends POSIX signals.")
@pytest.mark.parametrize("stop", ["ctrl-c", "kill"])
def test_a_stopped_run_leaves_no_worker_and_resumes(shop, tmp_path, stop):
    hanging = tmp_path / "hanging"
    write_shops(tmp_path, ["", f"hang {hanging}", "", ""])
    command = ["batch", str(tmp_path), "--method", "troubled", "--jobs", "2", "--json"]
    script = tmp_path / "script.py"  # With no `if __name__` guard.
    script.write_text(
        Path(__file__).with_name("shop.py").read_text()
        + "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        + f"from perishlot._cli.main import run; raise SystemExit(run({command!r}))\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], start_new_session=True, **pipes) as process:
        try:
            wait_until(lambda: len(list(tmp_path.glob("results/*.json"))) == 3)
            wait_until(lambda: hanging.exists() and hanging.read_text())
            worker = psutil.Process(int(hanging.read_text()))
            if stop == "kill":
                process.kill()
            else:
                os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
            printed, complaints = process.communicate(timeout=40)
        finally:
            process.kill()
    wait_until(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    if stop == "ctrl-c":
        assert (process.returncode, complaints) == (130, "")
        assert json.loads(printed)["interrupted"]
    study = batch(tmp_path, method="troubled")
    assert column(study, "resumed") == [True, False, True, True]
    assert column(study, "objective") == pytest.approx([200, 400, 600, 800])


def test_progress_is_reported_from_the_start(shop, tmp_path):
    write_shops(tmp_path, ["", ""])
    seen = []
    batch(tmp_path, progress=lambda *step: seen.append(step))
    assert seen == [("batch", done, 2) for done in range(3)]

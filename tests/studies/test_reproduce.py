import json
import runpy
from dataclasses import replace

import pytest

import perishlot
from perishlot._cli.main import run
from perishlot.data import figures as figure_files
from perishlot.data.figures import Erratum, Figure, published_figures
from perishlot.formulations.registry import BUNDLED_MODELS
from perishlot.studies.reproduce import check_figures
from tests.support import ROOT

HEADER = "source,where,instance,set,method,policy,field,published,tolerance,cause\n"
# Exactly 45,910.1997 with deliveries (1, 2, 2, 2, 2), which is also the optimum.
S1 = Figure(
    model="batch-production",
    source="wong",
    where="Table B2-1",
    instance="wong-s1",
    method="two-stage",
    field="objective",
    published="45910.20",
)
ONE_PERCENT = Erratum(key="series", title="A series", evidence="It is cut short.", within=0.01)


def verdicts(*changes):
    return [row["verdict"] for row in check_figures([replace(S1, **each) for each in changes])]


@pytest.fixture
def figures_file(tmp_path, monkeypatch):
    """Stands in for the bundled figures."""
    (tmp_path / "figures").mkdir()
    monkeypatch.setattr(figure_files, "_FOLDER", tmp_path)
    return tmp_path / "figures" / "batch-production.csv"


@pytest.mark.parametrize("model", [each for each in BUNDLED_MODELS if each != "daily-production"])
def test_every_published_figure_is_accounted_for(model):
    study = perishlot.reproduce(model=model)
    assert len(study) == len(published_figures(model)) > 0
    assert [row for row in study if row["verdict"] == "unexplained"] == []
    # A cause that explains nothing would only hide a later mistake.
    cited = {figure.cause.key for figure in published_figures(model) if figure.cause}
    assert cited == {row["cause"] for row in study} - {None}


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({}, "matches"),
        ({"published": "45911"}, "matches"),
        ({"published": "45910.22"}, "unexplained"),
        ({"published": "45910.22", "tolerance": 0.05}, "matches"),
        ({"published": "46000", "cause": ONE_PERCENT}, "explained"),
        ({"published": "47000", "cause": ONE_PERCENT}, "unexplained"),
        ({"field": "policy.deliveries", "published": "[1, 2, 2, 2, 2]"}, "matches"),
        ({"field": "policy.deliveries", "published": "[1, 2, 2, 2, 3]"}, "unexplained"),
        ({"field": "policy.deliveries", "published": "[1, 2]"}, "unexplained"),
        ({"field": "policy.deliveries.0", "published": "1"}, "matches"),
        ({"field": "policy.deliveries.0", "published": "2"}, "unexplained"),
        ({"field": "costs"}, "matches"),
        ({"field": "quantities.nothing", "cause": ONE_PERCENT}, "unexplained"),
        ({"field": "claimed_objective"}, "unexplained"),
        ({"method": "yan"}, "unexplained"),
        ({"settings": "vendor.setup_cost=900"}, "unexplained"),
        (
            {
                "method": "evaluate",
                "policy": '{"cycle_time": "44 days", "deliveries": [1,2,2,2,2]}',
            },
            "matches",
        ),
    ],
)
def test_verdict(change, verdict):
    assert verdicts(change) == [verdict]


def test_only_a_proven_and_better_optimum_improves_on_a_figure():
    assert verdicts({"method": "auto", "published": "46000"}) == ["improved"]
    assert verdicts({"method": "auto", "published": "45000"}) == ["unexplained"]
    assert verdicts({"method": "two-stage", "published": "46000"}) == ["unexplained"]


def test_a_better_optimum_excuses_its_policy_and_nothing_else():
    beaten = {"method": "auto", "published": "46000"}
    policy = {"method": "auto", "field": "policy.deliveries", "published": "[2, 2, 2, 2, 2]"}
    assert verdicts(policy) == ["unexplained"]
    assert verdicts(beaten, policy) == ["improved", "improved"]
    assert verdicts(beaten, {**policy, "method": "two-stage"}) == ["improved", "unexplained"]
    assert verdicts(beaten, {**beaten, "published": "45000"}) == ["improved", "unexplained"]


def test_figures_that_share_a_solve_get_one_and_keep_their_order():
    figures = [S1, replace(S1, instance="wong-s2"), replace(S1, field="costs")]
    steps = []
    study = check_figures(figures, lambda *step: steps.append(step[1:]))
    assert [row["instance"] for row in study] == ["wong-s1", "wong-s2", "wong-s1"]
    assert steps == [(0, 2), (1, 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "wnog"}, "did you mean wong"),
        ({"model": "batch"}, "unknown model"),
        ({"source": "singh", "model": "batch-production"}, "no figures"),
    ],
)
def test_a_bad_selection_is_refused(arguments, message):
    with pytest.raises(perishlot.InputError, match=message):
        perishlot.reproduce(**arguments)


def test_a_cause_must_be_recorded(figures_file):
    figures_file.write_text(HEADER + "wong,Table 1,wong-s1,,auto,,objective,1,,whim\n")
    with pytest.raises(ValueError, match="line 2: cause 'whim'"):
        published_figures("batch-production")


@pytest.mark.parametrize(
    ("published", "status", "verdict"), [("45910.20", 0, "matches"), ("45920.10", 1, "unexplained")]
)
def test_the_command_fails_only_on_an_unexplained_figure(
    figures_file, capfd, published, status, verdict
):
    row = f"wong,Table B2-1,wong-s1,,two-stage,,objective,{published},,\n"
    figures_file.write_text(HEADER + row)
    assert run(["reproduce", "wong"]) == status
    shown = capfd.readouterr().out
    assert all(text in shown for text in ("Table B2-1", published, "45910.20", verdict))
    assert run(["reproduce", "--json"]) == status
    assert [row["verdict"] for row in json.loads(capfd.readouterr().out)["records"]] == [verdict]
    assert run(["reproduce", "--differences"]) == status
    assert ("45910.20" in capfd.readouterr().out) == (verdict == "unexplained")


def test_a_change_is_in_percent_of_the_unaltered_example():
    # At a fixed cycle of 44 days, 10 more for a set-up is 82.95 more a year.
    changed = {"settings": "vendor.setup_cost=1010", "field": "change.objective"}
    assert verdicts({**changed, "published": "0.181"}) == ["matches"]
    assert verdicts({**changed, "published": "-0.181"}) == ["unexplained"]


def test_ctrl_c_keeps_the_figures_so_far():
    def stop_at_the_second(task, done, total):
        if done:
            raise KeyboardInterrupt

    study = check_figures([S1, replace(S1, instance="wong-s2")], stop_at_the_second)
    assert study.interrupted
    assert [row["verdict"] for row in study] == ["matches"]


def test_the_page_of_errata_is_current():
    script = runpy.run_path(str(ROOT / "docs" / "generate_errata.py"))
    written = script["PAGE"].read_text(encoding="utf-8")
    assert written == script["page"](), "run python docs/generate_errata.py"

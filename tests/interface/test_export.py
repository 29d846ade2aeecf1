import re

import pyomo.environ as pyo
import pyscipopt
import pytest

import perishlot
from tests.presentation.answers import ONE_OF_EACH_MODEL, awkward


def test_scip_reads_the_nl_file_and_prices_a_fixed_policy_alike(tmp_path):
    chain = perishlot.load("wee-2008")
    model = perishlot.build(chain)
    model.cycle_time.fix(0.25)
    model.deliveries[chain.member_names[0]].fix(3)
    model.objective.expr += 100
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(perishlot.export(model, tmp_path / "model.nl")))
    scip.setParam("limits/gap", 1e-6)
    scip.optimize()
    priced = perishlot.evaluate(chain, {"cycle_time": 0.25, "deliveries": [3]})
    assert scip.getObjVal() == pytest.approx(priced.objective + 100, rel=1e-5)
    assert "cycle_time" in (tmp_path / "model.col").read_text().split()


@pytest.mark.parametrize("example", ONE_OF_EACH_MODEL)
def test_every_model_is_written_with_its_limits_and_extension(example, tmp_path):
    def extend(model):
        model.trucks = pyo.Var()
        model.own_rule = pyo.Constraint(expr=model.trucks <= 1)

    instance = perishlot.load(example, {"limits.max_deterioration_share": 0.5})
    perishlot.export(instance, tmp_path / "model.nl", extend=extend)
    perishlot.export(instance, tmp_path / "model.gms", extend=extend)
    for name in ("model.row", "model.gms"):
        text = (tmp_path / name).read_text()
        assert "own_rule" in text
        assert "max_deterioration_share" in text


def test_any_name_becomes_a_gams_identifier(tmp_path):
    text = perishlot.export(awkward().instance, tmp_path / "model.gms").read_text("utf-8")
    equations = text.partition("EQUATIONS")[2].partition(";")[0].split()
    assert len({name.lower() for name in equations}) == len(equations) > 30
    assert all(re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII) for name in equations)


def test_a_scaling_suffix_leaves_each_name_its_meaning(tmp_path):
    model = perishlot.build(perishlot.load("wee-2008"))
    model.cycle_time.fix(0.25)
    model.deliveries[model.buyers.first()].fix(3)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.objective] = model.scaling_factor[model.cycle_time] = 1000
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(perishlot.export(model, tmp_path / "model.nl")))
    cycle = next(each for each in scip.getVars() if each.name == "cycle_time")
    assert cycle.getLbOriginal() == cycle.getUbOriginal() == 0.25


def test_expr_if_is_written_in_the_functions_of_gams(tmp_path):
    def extend(model):
        t = model.interval[model.buyers.first()]
        model.fee = pyo.Expression(expr=pyo.Expr_if(t > 0.5, 2 * t, 7))
        model.objective.expr += 3 * model.fee
        model.rule = pyo.Constraint(expr=pyo.Expr_if(pyo.inequality(0.25, t, 0.75), 1, 0) <= t)

    path = perishlot.export(perishlot.load("wong-3-1"), tmp_path / "model.gms", extend=extend)
    text = re.sub(r"interval_\w+", "t", path.read_text())
    assert "ifThen(rel_lt(0.5, t), 2*t, 7)" in text
    assert "ifThen(bool_and(rel_le(0.25, t), rel_le(t, 0.75)), 1, 0)" in text
    assert "Expr_if" not in text
    assert "USING dnlp" in text
    perishlot.export(perishlot.load("wong-3-1"), tmp_path / "model.nl", extend=extend)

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

"""Additions that once gave a false proof, a silent misreading or a traceback."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.gdp import Disjunct, Disjunction

import perishlot
from perishlot.formulations.registry import formulation_of
from tests.solvers.extension.shop import SHOP, least

pytestmark = pytest.mark.filterwarnings("error::perishlot.PerishlotWarning")

NAN, INF = math.nan, math.inf
FREE = least(lambda _: 0)
POLICY = {"cycle_time": 12, "deliveries": [3, 2]}


def written(source):
    """An extension from statements about `m`, with `lot` for A's lot size."""

    def extend(m):
        gdp = {"Disjunct": Disjunct, "Disjunction": Disjunction, "Max": MaxExpression}
        names = {"m": m, "lot": next(iter(m.lot_size.values()))}
        exec(source, {**vars(pyo), **gdp, **names, "nan": NAN, "inf": INF, "perishlot": perishlot})

    return extend


def optimum(source, chain=SHOP, method="auto"):
    result = perishlot.solve(chain, method, extend=written(source))
    assert result.status == "optimal"
    return result


def unless(holds):
    return 0 if holds else INF


@pytest.mark.parametrize(
    ("source", "objective", "variables"),
    [
        (
            "m.x = Var(domain=Integers, bounds=(0, 3)); m.objective.expr += 1000 * log(m.x)",
            45_910.20,
            {"x": 1},
        ),
        (
            "m.x, m.y = Var(bounds=(0, 3)), Var(bounds=(1, 2))\n"
            "m.c = Constraint(expr=m.x**m.y <= 2)",
            45_910.20,
            None,
        ),
        (
            "m.truck = Var(domain=RangeSet(0, 10000, 1000)); m.objective.expr += 0.01 * m.truck\n"
            "m.fits = Constraint(expr=m.lot_size['B4'] <= m.truck)",
            45_940.20,
            {"truck": 3000},
        ),
        (
            "perishlot.define(m, 'emissions', 0.5 * m.system_stock + 60 * m.delivery_rate)\n"
            "m.objective.expr += 0.2 * m.emissions",
            47_743.55,
            None,
        ),
    ],
    ids=["log at 0", "power at 0", "stepped domain", "defined quantity"],
)
def test_right_values_on_a_published_chain(source, objective, variables):
    result = optimum(source, perishlot.load("wong-s1"))
    assert result.objective == pytest.approx(objective, abs=0.05)
    assert variables in (None, result.variables)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("m.objective.expr += nan * lot", r"model\.objective holds a NaN"),
        ("m.objective.expr += inf * lot", r"model\.objective holds an infinite"),
        ("m.c = Constraint(expr=lot <= nan)", r"model\.c holds a NaN"),
        ("m.c = Constraint(expr=nan <= lot)", r"model\.c holds a NaN"),
        ("m.c = Constraint(expr=lot >= inf)", r"model\.c has an infinite bound"),
        ("m.c = Constraint(expr=lot == inf)", r"model\.c has an infinite bound"),
        ("m.y = Var(); m.c = Constraint(expr=lot <= inf * m.y)", r"model\.c holds an infinite"),
        ("m.p = Param(initialize=nan, mutable=True); m.objective.expr += m.p * lot", "NaN from p"),
        ("m.p = Param(mutable=True); m.objective.expr += m.p * lot", "p, which has no value"),
        ("m.e = Expression(expr=nan * lot); m.objective.expr += m.e", "NaN"),
        ("m.objective.expr += Expr_if(lot >= nan, 0, 1)", "NaN"),
        ("m.objective.expr += Expr_if(lot >= 1, 0, nan)", "NaN"),
        ("perishlot.define(m, 'z', nan * lot)", r"model\.definitions\.z holds a NaN"),
        ("m.x = Var(bounds=(0, nan))", r"model\.x has a bound that is NaN"),
        ("m.x = Var(bounds=(inf, None))", r"model\.x has a bound"),
        ("lot.setub(nan)", r"model\.lot_size\[A\] has a bound that is NaN"),
        ("m.cycle_time.fix(nan)", r"model\.cycle_time is fixed at NaN"),
        ("m.x = Var(); m.x.fix(inf)", r"model\.x is fixed at infinity"),
        ("m.x = Var(domain=Binary); m.x.fix(0.5)", r"model\.x is fixed at 0\.5, outside"),
        ("m.x = Var(domain=Set(initialize=['van', 'truck']))", "a set of numbers"),
        ("m.x = Var(domain=Set(initialize=[1, 2, nan]))", r"model\.x holds a NaN"),
        ("m.x = Var(bounds=(-3, -1)); m.objective.expr += m.x**0.5", "power 0.5 of x, which is"),
        ("m.x = Var(bounds=(0, 1)); m.objective.expr += log(m.x - 1)", "log of x - 1, which is"),
        ("m.x = Var(); m.x.fix(0); m.objective.expr += lot / m.x", "division by x, which is"),
        (
            "m.p = Param(initialize=-8, mutable=True); m.objective.expr += abs(m.p**0.5) * lot",
            "no value as a real number",
        ),
        (
            "other = ConcreteModel(); other.x = Var(); m.c = Constraint(expr=lot <= other.x)",
            r"model\.c uses x, which is not",
        ),
        ("m.del_component(m.waste_rate); m.waste_rate = Var()", "waste_rate was replaced"),
        ("m.x = Var([1, 2]); m.s = SOSConstraint(var=m.x, sos=1)", r"both bounds on x\[1\]"),
        (
            "m.xi = Var(bounds=(0, 5000)); m.deterioration_rate = 0.1 * exp(-0.002 * m.xi)\n"
            "m.objective.expr += m.xi",
            "--set deterioration_rate=",
        ),
        ("m.instance = m.instance.with_values({'deterioration_rate': 1})", "instance was replaced"),
        ("m.setup_cost = 50", r"--set vendor\.setup_cost="),
        ("m.demand_rate = {'A': 150, 'B': 35}", r"--set buyers\.\*\.demand_rate="),
        ("m.deterioration_rate = Var(bounds=(0, 1))", "--set deterioration_rate="),
        ("m.max_cycle_time = 5", "max_cycle_time, which is built"),
        ("m.limits.max_lot_size = 300", "max_lot_size, which is built"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(source, words):
    sound = "m.sound = Constraint(expr=m.cycle_time <= 12)\n"
    with pytest.raises(perishlot.InputError, match=words):
        perishlot.solve(SHOP, extend=written(sound + source))


@pytest.mark.parametrize(
    "source",
    [
        "m.c = Constraint(expr=lot <= inf)",
        "m.c = Constraint(expr=(-inf, lot, 1e30))",
        "m.p = Param(initialize=inf, mutable=True); m.c = Constraint(expr=lot <= 2 * m.p)",
        "m.x = Var(bounds=(-inf, inf), initialize=nan); m.c = Constraint(expr=lot <= m.x)",
        "m.unused = Param(initialize=nan); lot.setub(inf); lot.setlb(1)",
        "m.objective.expr += Expr_if(lot <= inf, 0, 50) + lot / inf",
        "m.demand_rate = {'A': 100, 'B': 35}; m.c = Constraint(expr=lot <= 1e4)",
        "m.shipping_cost = 1e4; m.c = Constraint(expr=lot <= m.shipping_cost)",
        "m.max_lot_size = Constraint(expr=lot <= 1e4)",
        "m.holding_cost = Var(bounds=(0, 1)); m.objective.expr += m.holding_cost",
    ],
)
def test_what_only_looks_wrong_is_solved(source):
    assert optimum(source).objective == pytest.approx(FREE)


def test_a_used_variable_under_the_name_of_a_field_draws_a_warning():
    source = "m.deterioration_rate = Var(bounds=(0, 1)); m.objective.expr += m.deterioration_rate"
    with pytest.warns(perishlot.PerishlotWarning, match="does not change the instance"):
        perishlot.evaluate(SHOP, POLICY, extend=written(source))


def lot(quantities):
    return quantities["lot_size"][0]


_CURVE = (
    "m.z = Var(); m.objective.expr += m.z; lot.setlb(0); lot.setub(2000)\n"
    "m.curve = Piecewise(m.z, lot, pw_pts=[0, 300, 700, 2000], f_rule=[9, 30, 0, 65], "
    "pw_constr_type='EQ', pw_repn={!r})"
)
_EITHER = "m.d = Disjunction(expr=[[lot <= 150], [lot >= 900]])\n"


def _curve(quantities):
    size = lot(quantities)
    return min(9 + 0.07 * size, max(30 - 0.075 * (size - 300), 0.05 * (size - 700)))


ADDITIONS = {
    "Expr_if": (
        "m.objective.expr += Expr_if(IF=lot >= 800, THEN=0, ELSE=30)",
        lambda q: 0 if lot(q) >= 800 else 30,
    ),
    "a tie that costs": (
        "m.objective.expr += Expr_if(m.interval['A'] >= 3, 40, 0)",
        lambda q: 40 * (q["interval"][0] >= 3),
    ),
    "a branch with no value where it is not taken": (
        "m.objective.expr += Expr_if(lot > 500, 9 * log(lot - 500), 1)",
        lambda q: 9 * math.log(lot(q) - 500) if lot(q) > 500 else 1,
    ),
    "joined conditions": (
        "m.objective.expr += Expr_if(lor(lot <= 150, land(lot >= 600, lot <= 700)), 0, 40)",
        lambda q: 0 if lot(q) <= 150 or 600 <= lot(q) <= 700 else 40,
    ),
    "ceil": (
        "m.objective.expr += 60 * ceil(lot / 400) * m.frequency['A']",
        lambda q: 60 * math.ceil(lot(q) / 400) / q["interval"][0],
    ),
    "floor": (
        "m.objective.expr -= 20 * floor(m.interval['A'] / 6)",
        lambda q: -20 * (q["interval"][0] // 6),
    ),
    "max": (
        "m.objective.expr += Max((lot - 250, 0, -inf)) / 5",
        lambda q: max(lot(q) - 250, 0) / 5,
    ),
    "a negative base": (
        "m.objective.expr += (lot - 600) ** 0.5",
        lambda q: (lot(q) - 600) ** 0.5 if lot(q) >= 600 else INF,
    ),
    "a variable power of 0": (
        "m.x, m.y = Var(domain=Integers, bounds=(0, 3)), Var(bounds=(0.1, 2))\n"
        "m.objective.expr += m.x ** m.y - m.y",
        lambda _: -2,
    ),
    "a pole among the counts": (
        "m.objective.expr += 30 * log(m.deliveries['A'] - 1)",
        lambda q: 30 * math.log(q["deliveries"][0] - 1) if q["deliveries"][0] > 1 else INF,
    ),
    "variable ends": (
        "m.n = Var(domain=Integers, bounds=(1, 3))\n"
        "m.c = Constraint(expr=inequality(600 * m.n, lot, 650 * m.n))",
        lambda q: unless(any(600 * n <= lot(q) <= 650 * n for n in (1, 2, 3))),
    ),
    "a list of sizes": (
        "m.x = Var(domain=Set(initialize=[250, 700, 2000])); m.objective.expr += m.x / 10\n"
        "m.c = Constraint(expr=lot <= m.x)",
        lambda q: min(size for size in (250, 700, 2000) if size >= lot(q)) / 10,
    ),
    "nothing or a range": (
        "m.x = Var(domain=RangeSet(0, 0) | RangeSet(400, 900, 0)); m.objective.expr += m.x / 10\n"
        "m.c = Constraint(expr=lot <= 250 + m.x)",
        lambda q: unless(lot(q) <= 1150) + (lot(q) > 250) * max(lot(q) - 250, 400) / 10,
    ),
    "a domain on the counts": (
        "m.deliveries['A'].domain = Set(initialize=[1, 5, 7])",
        lambda q: unless(q["deliveries"][0] in (1, 5, 7)),
    ),
    "a domain on the cycle": (
        "m.cycle_time.domain = RangeSet(0, 70, 7)",
        lambda q: unless(q["cycle_time"] == 7),
    ),
    "a bounded definition": (
        "perishlot.define(m, 'mass', lambda i: 2 * m.lot_size[i], over=m.buyers, bounds=(0, 500))",
        lambda q: unless(max(q["lot_size"]) <= 250),
    ),
    "a definition that is another variable": (
        "perishlot.define(m, 'z', lambda i: m.cycle_time, over=m.buyers)\n"
        "m.objective.expr += 9 * m.z['A']",
        lambda q: 9 * q["cycle_time"],
    ),
    "a definition on an added variable": (
        "m.n = Var(domain=NonNegativeIntegers); perishlot.define(m, 'room', 300 * m.n)\n"
        "m.c = Constraint(expr=lot <= m.room); m.objective.expr += m.room / 20",
        lambda q: 15 * math.ceil(lot(q) / 300),
    ),
    "Piecewise": (_CURVE.format("SOS2"), _curve),
    "Piecewise with binaries": (_CURVE.format("INC"), _curve),
    "big M": (
        _EITHER + "TransformationFactory('gdp.bigm').apply_to(m, bigM=5000)",
        lambda q: unless(not 150 < lot(q) < 900),
    ),
    "logic": (
        "m.a, m.b = Disjunct(), Disjunct(); m.d = Disjunction(expr=[m.a, m.b])\n"
        "m.a.c, m.b.c = Constraint(expr=lot <= 150), Constraint(expr=lot >= 900)\n"
        "m.y = BooleanVar()\n"
        "m.l = LogicalConstraint(expr=land(m.y, m.y.implies(m.b.indicator_var)))\n"
        "TransformationFactory('gdp.bigm').apply_to(m, bigM=5000)",
        lambda q: unless(lot(q) >= 900),
    ),
    "a hull": (
        f"lot.setlb(0); lot.setub(5000)\n{_EITHER}TransformationFactory('gdp.hull').apply_to(m)",
        lambda q: unless(not 150 < lot(q) < 900),
    ),
    "named disjuncts": (
        "m.a, m.b = Disjunct(), Disjunct(); m.d = Disjunction(expr=[m.a, m.b])\n"
        "m.a.c, m.b.c = Constraint(expr=lot <= 150), Constraint(expr=lot >= 900)\n"
        "m.objective.expr += 50 * m.b.binary_indicator_var\n"
        "TransformationFactory('gdp.bigm').apply_to(m, bigM=5000)",
        lambda q: unless(not 150 < lot(q) < 900) + 50 * (lot(q) >= 900),
    ),
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_an_addition_has_the_optimum_of_a_listing(name):
    source, cost = ADDITIONS[name]
    expected = least(cost)
    assert expected != pytest.approx(FREE)
    for method in ("auto", "scip"):
        assert optimum(source, method=method).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("error", [-1e-13, 0, 1e-13])
def test_a_value_that_misses_a_step_by_rounding_is_on_it(error):
    source = (
        f"t = m.interval['A'] + {error}\n"
        "m.objective.expr += Expr_if(t >= 4, 1, 0) + Expr_if(t > 4, 0, 2) + ceil(t) + floor(t)"
    )
    priced = perishlot.evaluate(SHOP, POLICY, extend=written(source))
    assert priced.objective - perishlot.evaluate(SHOP, POLICY).objective == pytest.approx(11)


@pytest.mark.parametrize("options", ["bounds=(3, 2)", "domain=Integers, bounds=(0.2, 0.8)"])
def test_a_variable_with_no_value_to_take_is_named_as_the_conflict(options):
    source = f"m.x = Var({options}); m.objective.expr += m.x"
    result = perishlot.solve(SHOP, extend=written(source))
    assert (result.status, result.details["conflict"]["limits"]) == (
        "infeasible",
        ["model.x_domain"],
    )


def test_an_expression_that_is_too_deep_for_a_solver_is_still_checked():
    source = "for _ in range(1500): lot = abs(lot)\nm.c = Constraint(expr=lot <= {})"
    assert optimum(source.format(5000)).objective == pytest.approx(FREE)
    with pytest.raises(perishlot.NotApplicableError, match=r"model\.c is nested too deeply"):
        perishlot.solve(SHOP, "scip", extend=written(source.format(300)))


def test_a_variable_power_of_what_may_be_negative_is_refused():
    source = "m.x, m.n = Var(bounds=(-2, 1)), Var(bounds=(0, 3)); m.objective.expr += m.x**m.n"
    with pytest.raises(perishlot.NotApplicableError, match="raises x, which may be negative"):
        perishlot.solve(SHOP, "scip", extend=written(source))


@pytest.mark.parametrize(
    ("term", "lowest"),
    [
        ("19.9 * Expr_if(m.x > 0, log(m.x) * m.y, m.y) - 0.5 * m.x", -1.5),
        ("-8 * Expr_if(m.y >= 2, m.x * m.y, m.x) + m.x", -141),
        ("-10 * m.x**m.y", -7290),
    ],
)
def test_an_optimum_at_the_end_of_a_whole_range_is_kept(term, lowest):
    source = "m.x, m.y = Var(domain=Integers, bounds=(0, 3)), Var(domain=Integers, bounds=(0, 6))\n"
    priced = perishlot.evaluate(SHOP, POLICY, extend=written(f"{source}m.objective.expr += {term}"))
    assert priced.objective - perishlot.evaluate(SHOP, POLICY).objective == pytest.approx(lowest)


def test_scip_names_a_function_that_it_lacks():
    with pytest.raises(perishlot.NotApplicableError, match=r"model\.objective uses atan"):
        perishlot.solve(SHOP, "scip", extend=written("m.objective.expr += atan(lot)"))


@pytest.mark.parametrize("name", ["variable ends", "Piecewise", "big M"])
def test_an_edited_model_is_solved_after_pickling_and_is_not_rewritten(name):
    source, cost = ADDITIONS[name]
    model = pickle.loads(pickle.dumps(perishlot.build(SHOP, extend=written(source))))
    before = [each.name for each in model.component_objects(active=True)]
    assert perishlot.solve(model).objective == pytest.approx(least(cost))
    assert pyo.value(model.objective) == pytest.approx(least(cost))
    assert [each.name for each in model.component_objects(active=True)] == before


@pytest.mark.parametrize(
    "example", ["wong-s1", "wong-5-2", "wong-7-4", "singh-1", "ghiami-2-1", "ghiami-4-1"]
)
def test_every_model_pickles_with_the_rules_of_its_extension(example):
    def extend(model):
        model.size = pyo.Param([1], initialize=lambda _, i: 2, mutable=True)
        model.x = pyo.Var([1], bounds=lambda m, i: (0, 5), initialize=lambda m, i: 1)
        model.floor = pyo.Constraint([1], rule=lambda m, i: m.x[i] >= m.size[i])
        model.objective.expr += int(model.objective.sense) * model.x[1]

    instance = perishlot.load(example)
    model = perishlot.build(instance, extend=extend)
    model.size[1] = 3
    best = perishlot.evaluate(instance, formulation_of(instance).start(instance))
    priced = perishlot.evaluate(pickle.loads(pickle.dumps(model)), best)
    assert abs(priced.objective - best.objective) == pytest.approx(3)

import sys
import warnings

import pyomo.environ as pyo
import pytest

import perishlot

CHAIN = perishlot.load("wong-s1")
POLICY = {"cycle_time": "120 days", "deliveries": [3, 4, 5, 6, 6]}


def returns_a_constraint(model):
    return pyo.Constraint(expr=model.cycle_time <= 0.2)


def returns_a_relation(model):
    return model.cycle_time <= 0.2


def states_a_relation(model):
    model.deliveries["B1"] == 2  # noqa: B015


def drops_a_constraint_list(model):
    pyo.ConstraintList()


def reuses_a_name(model):
    for buyer in model.buyers:
        model.cap = pyo.Constraint(expr=model.lot_size[buyer] <= 900)


def assigns_a_relation(model):
    model.short = model.cycle_time <= 0.2


def assigns_relations(model):
    model.short = [model.lot_size[buyer] <= 900 for buyer in model.buyers]


def assigns_constraints(model):
    model.short = {b: pyo.Constraint(expr=model.lot_size[b] <= 900) for b in model.buyers}


def drops_an_objective(model):
    pyo.Objective(expr=model.waste_rate)


@pytest.mark.parametrize("beside_another", [False, True])
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (returns_a_constraint, "constraint made at test_callback.py, line"),
        (returns_a_relation, "constraint made at"),
        (states_a_relation, "constraint made at"),
        (drops_a_constraint_list, "constraint made at"),
        (reuses_a_name, "constraint made at"),
        (assigns_a_relation, r"model\.short is not a pyo\.Constraint"),
        (assigns_relations, r"model\.short is not"),
        (assigns_constraints, r"model\.short is not"),
        (drops_an_objective, "objective made at"),
    ],
)
def test_each_way_to_lose_a_constraint_draws_a_warning(mistake, words, beside_another):
    def extend(model):
        if beside_another:
            model.sound = pyo.Constraint(expr=model.cycle_time <= 0.9)
        return mistake(model)

    with pytest.warns(perishlot.PerishlotWarning, match=words):
        perishlot.build(CHAIN, extend=extend)


def test_a_callback_that_changes_nothing_draws_a_warning():
    with pytest.warns(perishlot.PerishlotWarning, match="changed no constraint"):
        perishlot.build(CHAIN, extend=lambda model: None)


def test_a_relation_assigned_to_an_edited_model_draws_a_warning():
    model = perishlot.build(CHAIN)
    assigns_a_relation(model)
    with pytest.warns(perishlot.PerishlotWarning, match=r"model\.short"):
        perishlot.evaluate(model, POLICY)


def test_a_changed_copy_is_refused():
    with pytest.raises(perishlot.InputError, match="another model"):
        perishlot.build(CHAIN, extend=lambda model: model.clone())


def test_every_sound_way_to_attach_one_is_silent():
    def extend(model):
        relation = model.cycle_time <= 0.9
        model.plain = pyo.Constraint(expr=relation)
        model.kept_for_later = [relation, model.plain]
        model.ranged = pyo.Constraint(expr=pyo.inequality(0.01, model.cycle_time, 0.9))
        model.ruled = pyo.Constraint(model.buyers, rule=lambda m, b: m.deliveries[b] >= 1)
        model.listed = pyo.ConstraintList()
        model.listed.add(model.deliveries["B1"] == 3)
        model.inner = pyo.Block()
        model.inner.resting = pyo.Constraint(expr=model.cycle_time >= 0.8)
        model.inner.deactivate()
        model.dropped_later = pyo.Constraint(expr=model.cycle_time >= 0.8)
        model.dropped_later.deactivate()
        perishlot.define(model, "emissions", 2 * model.delivery_rate)

        @model.Constraint(model.buyers)
        def decorated(model, buyer):
            return model.lot_size[buyer] <= 1e6

        return model

    with warnings.catch_warnings(action="error"):
        assert perishlot.evaluate(CHAIN, POLICY, extend=extend).feasible
    assert sys.getprofile() is None


def test_a_profiler_is_left_in_place_and_a_returned_constraint_still_found():
    def extend(model):
        model.sound = pyo.Constraint(expr=model.cycle_time <= 0.9)
        return returns_a_constraint(model)

    def hook(frame, event, argument):
        pass

    sys.setprofile(hook)
    try:
        with pytest.warns(perishlot.PerishlotWarning, match="what extend returns"):
            perishlot.build(CHAIN, extend=extend)
        assert sys.getprofile() is hook
    finally:
        sys.setprofile(None)

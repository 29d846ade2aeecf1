"""What staggering adds to the Pyomo model.

A row for every lot would need a size that the delivery counts decide. So the rows here are those
of first lots, and the model is a relaxation: it admits every plan, and any bound on it is valid.
The evaluator checks the later lots.
"""

from itertools import combinations, permutations

import pyomo.environ as pyo

from perishlot.base.fields import span
from perishlot.formulations.batch_production.instance import BatchProduction
from perishlot.formulations.batch_production.stock_modelling import over_rate
from perishlot.formulations.common.formulation import Expression, Model
from perishlot.formulations.cyclic.series import SERIES_RADIUS
from perishlot.formulations.modelling.definitions import define
from perishlot.formulations.modelling.notation import Call, written_as
from perishlot.formulations.modelling.series import gauss_rule

# The order takes a binary for each pair. Beyond this, a first lot waits only for itself.
MOST_ORDERED_BUYERS = 30


def add_offsets(
    model: Model, instance: BatchProduction, P: Expression
) -> tuple[Expression, float | None]:
    """Add `offsets` and their rows. Returns the lead w that gives the same stock, and its bound."""
    k, buyers, q = instance.deterioration_rate, model.buyers, model.lot_size
    demand = {buyer.name: buyer.demand_rate for buyer in instance.buyers}
    D, fastest = sum(demand.values()), span(instance.vendor.production_rate)[1]

    # Variables. Only capacity limits an offset.
    model.offsets = pyo.Var(buyers, bounds=(0, None))

    # Quantities: sigma(a_i), and its mean X
    def made_by(i: str) -> Expression:
        return _cover(k, model.offsets[i], 365 * instance.day)

    made = define(model, "made_by_offset", made_by, over=buyers, bounds=(0, None))
    X = define(model, "wait", sum(demand[i] / D * made[i] for i in buyers), bounds=(0, None))

    # Constraints: a first lot leaves once it is made, with all that the line makes before it.
    if fastest < float("inf"):

        def first_lot(i: str) -> Expression:
            return over_rate(q[i], P) * (1 + k * made[i])

        work = define(model, "first_lot_work", first_lot, over=buyers, bounds=(0, None))
        ahead = _add_order(model) if 1 < len(buyers) <= MOST_ORDERED_BUYERS else {}
        later = "later lots" if len(buyers) <= MOST_ORDERED_BUYERS else "other buyers' lots"
        model.omits = f"the time that {later} take to make; check its plans with evaluate"
        model.first_lots_ready = pyo.Constraint(
            buyers,
            rule=lambda _, i: (
                made[i] >= work[i] + sum(flag * work[j] for j, flag in ahead.get(i, {}).items())
            ),
        )
    return X / (1 + k * X), max(0.0, 1 - D / fastest) / k if k else None


def _add_order(model: Model) -> dict[str, dict[str, Expression]]:
    """For each buyer, whether each other's first lot is made before its own."""
    buyers = model.buyers
    model.buyer_pairs = pyo.Set(initialize=list(combinations(buyers, 2)), dimen=2)
    model.made_before = pyo.Var(model.buyer_pairs, domain=pyo.Binary)
    ahead: dict[str, dict[str, Expression]] = {i: {} for i in buyers}
    for (i, j), before in model.made_before.items():
        ahead[j][i], ahead[i][j] = before, 1 - before
    place = define(model, "place_in_line", lambda i: sum(ahead[i].values()), over=buyers)
    model.one_order = pyo.Constraint(
        list(permutations(buyers, 2)),
        rule=lambda _, i, j: place[i] >= place[j] + 1 - len(buyers) * (1 - ahead[i][j]),
    )
    return ahead


def write_offsets(offsets: tuple[float, ...], model: Model) -> None:
    """First lots are made in the order in which they leave."""
    for variable, offset in zip(model.offsets.values(), offsets, strict=True):
        variable.set_value(offset, skip_validation=True)
    if model.component("made_before") is not None:
        for (i, j), before in model.made_before.items():
            before.set_value(int(model.offsets[i].value <= model.offsets[j].value))


@written_as(lambda k, offset, _: offset * Call("phi1", k * offset))
def _cover(k: float, offset: Expression, year: float) -> Expression:
    """sigma(a). Where the closed form would cancel, a Gauss sum is exact for decades."""
    if k == 0:
        return offset
    if k * year > SERIES_RADIUS:
        return (pyo.exp(k * offset) - 1) / k
    return offset * sum(weight * pyo.exp(s * k * offset) for s, weight in gauss_rule(8))

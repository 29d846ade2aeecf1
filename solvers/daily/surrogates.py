"""Easier problems that stand in for the real one. Only `without_floors` gives a bound."""

from copy import copy

import numpy as np
from scipy import sparse

from perishlot.formulations.daily_production.linear import Affine, LinearModel
from perishlot.formulations.daily_production.opening import OpeningLots
from perishlot.solvers.daily.problem import DailyProblem


def without_floors(problem: DailyProblem) -> DailyProblem:
    """A relaxation in which a buyer sells its least stock F, and holds only what is above that.

    Demand grows by F(t) - survival F(t - 1). Unlike a price on the stock, that needs a whole
    delivery. Where F falls, the buyer is given the difference back.
    """
    n, m, terms = problem.network, problem.model, problem.matrix.tocoo()
    is_floor = (np.diff(problem.matrix.indptr) == 1)[terms.row] & (terms.data < 0)
    v, stock = np.zeros(len(problem.cost)), m.buyer_stock.places
    np.maximum.at(v, terms.col[is_floor], (problem.sides[terms.row] / terms.data)[is_floor])
    floor = v[stock] * (v[stock] > 1e-9 * problem.row_size[:, None])
    floor = np.where(n.repeat, floor.min(axis=1, keepdims=True), floor)
    if not floor.any() or problem.in_rules[m.closing_shortage.places].any():
        return problem
    v[:], other = 0, copy(problem)
    v[stock], floor = floor, floor if n.repeat else np.c_[floor, 0 * floor[:, 0]]
    other.sides = problem.sides - problem.matrix @ v
    other.constant = problem.constant + float(problem.cost @ v)
    rise = floor - n.survival[:, None] * np.roll(floor, 1, axis=1)
    fall = (-rise).clip(0) * (np.arange(rise.shape[1]) < n.days)
    other.demand = np.maximum(problem.demand + rise + fall, 0)
    other.opening = OpeningLots(n, other.demand, problem.most_nights, gifts=fall)
    return other


def without_cases(problem: DailyProblem) -> DailyProblem:
    """Lots of any size, but with half a case more wanted early on, as rounding up would carry.

    Set-ups and deliveries that suit it leave room for whole cases on the line and in the vans.
    It is also without floors.
    """
    if not (problem := without_floors(problem)).case_size.any():
        return problem
    other, net = copy(problem), problem.opening.net_demand
    early = net * ((net > 0).cumsum(axis=1) <= 2)
    extra = early * (problem.case_size / 2 / np.maximum(early.sum(axis=1), 1e-300))[:, None]
    other.opening = copy(problem.opening)
    other.demand, other.opening.net_demand = problem.demand + extra, net + extra
    other.case_size = 0 * problem.case_size
    return other


def sample_of(problem: DailyProblem) -> DailyProblem | None:
    """Some of the buyers. None if that would save little, or would miss a product.

    Each stands for several in the cost and in the rules that buyers share. Its own rules stay as
    they are, and those of the other buyers go.
    """
    n, m, instance = problem.network, problem.model, problem.model.instance
    buyers, demand = len(instance.buyers), problem.demand.sum(axis=1)
    count = problem.parameters.sample_sales * buyers // n.demand.size
    count = max(count, problem.parameters.least_sample)
    if 3 * count > buyers or problem.shipped is not None:
        return None
    # One from each stratum, by transit time and by how often the buyer would want a delivery.
    holding = n.by_buyer(demand * problem.cost[m.buyer_stock.places].mean(axis=1))
    pace = holding / (np.abs(problem.cost[m.delivered.places]).mean(axis=1) + 1e-9)
    order = np.lexsort((pace, n.transit_time))
    chosen = np.sort(order[((np.arange(count) + 0.5) * buyers / count).astype(np.int64)])
    rows, whole = np.isin(n.buyer, chosen), n.by_product(demand)
    shares = np.where(whole > 0, n.by_product(demand * rows), 1) / np.where(whole > 0, whole, 1)
    if not shares.all():
        return None
    stocks = n.vendor_opening_stock * shares[:, None]
    changes = ({"opening_stock": tuple(stock), "opening_age": 0} for stock in stocks)
    products = [each.model_copy(update=next(changes)) for each in instance.products]
    tables = {
        "buyers": [instance.buyers[b] for b in chosen],
        "demand": [instance.demand[r] for r in np.flatnonzero(rows)],
    }
    small = LinearModel(instance.model_copy(update=tables | {"products": products}))
    kept = np.r_[np.isin(np.arange(buyers), chosen), True][problem.buyer_of]
    kept[m.closing_shortage.places], kept[problem.drawn] = rows, False
    small.add_variables((kept[problem.added].sum(),), integer=m.integer[problem.is_added & kept])
    place = np.flatnonzero(kept)  # The variables keep their order.
    small.lower, small.upper = problem.lower[place], problem.upper[place]

    product = np.where(problem.row_of >= 0, n.product[problem.row_of], problem.product_of)
    weight = np.where(problem.buyer_of >= 0, buyers / count, 1)
    weight = np.where(product >= 0, 1 / shares[product], weight)
    small.cost = Affine(np.arange(len(place)), (problem.cost * weight)[place], np.asarray(0.0))
    terms = problem.matrix.tocoo()
    at_buyers = problem.buyer_of[terms.col] >= 0
    owner, is_shared = problem.owner, problem.owner < 0
    data = terms.data * np.where(is_shared[terms.row] | ~at_buyers, weight[terms.col], 1)
    rules = np.flatnonzero((is_shared | np.isin(owner, chosen)) & (problem.magnitudes @ kept > 0))
    matrix = sparse.csr_array((data, (terms.row, terms.col)), terms.shape)
    terms = matrix[rules][:, place].tocoo()
    small.add_rows(terms.row, terms.col, terms.data, problem.sides[rules])
    smaller = DailyProblem(small, problem.parameters)
    return None if smaller.is_infeasible else smaller

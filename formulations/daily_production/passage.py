"""The passage of a policy into and out of the Pyomo model."""

from collections import defaultdict
from typing import Any

import numpy as np

from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.cohorts import Cohorts
from perishlot.formulations.daily_production.decisions import Decisions, age_entries
from perishlot.formulations.daily_production.flows import Flows, play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network

# Below this share of its product's largest lot, an amount is a solver's rounding.
_NOISE = 1e-10


def write_policy(instance: DailyProduction, policy: Policy, model: Model) -> None:
    """Play the policy, and give each variable without a definition its value."""
    n, cohorts, decisions = Network.of(instance), Cohorts(instance), Decisions.of(policy)
    flows = play(n, decisions, by_age=True)
    cased = n.case_size[n.product] > 0
    for variable, values in (
        (model.production, decisions.production),
        (model.set_up, flows.set_up.astype(int)),
        (model.delivered, flows.delivered.astype(int)),
        (model.cases, (decisions.lots[cased] / n.case_size[n.product[cased], None]).round()),
    ):
        for part, value in zip(variable.values(), values.ravel().tolist(), strict=True):
            part.set_value(value, skip_validation=True)

    vendor, buyers = flows.vendor.by_age, flows.buyers.by_age
    assert vendor is not None
    assert buyers is not None
    assert flows.shipped_by_age is not None
    last = np.array(cohorts.last_age)
    for table, last_age, stocks in (
        ("products", last, {"vendor_kept": vendor.kept, "vendor_written_off": vendor.written_off}),
        (
            "demand",
            last[n.product],
            {
                "shipped": flows.shipped_by_age,
                "sold": buyers.issued,
                "kept": buyers.kept,
                "written_off": buyers.written_off,
            },
        ),
    ):
        place = {name: place for place, name in enumerate(instance.subscripts(table))}
        for name, units in stocks.items():
            from_then_on = units[..., ::-1].cumsum(axis=2)[..., ::-1]
            is_last = np.arange(n.ages) == last_age[:, None, None]
            values = np.where(is_last, from_then_on, units).tolist()
            for index, part in model.component(name).items():
                value = values[place[index[:-2]]][index[-2]][index[-1]]
                part.set_value(value, skip_validation=True)
    _write_tracing(instance, cohorts, model)


def _write_tracing(instance: DailyProduction, cohorts: Cohorts, model: Model) -> None:
    """Trace each sale, youngest first, to the latest lots of its age that have units left."""
    n, row_of = cohorts.network, {name: r for r, name in enumerate(instance.subscripts("demand"))}
    sources = defaultdict(list)
    for (buyer, product, day, age, wait), traced in model.tracing.traced.items():
        traced.set_value(0.0, skip_validation=True)
        if model.shipped[buyer, product, day, age].value:
            days = cohorts.transit[row_of[buyer, product]] + wait
            sources[age + days, buyer, product, (day + days) % n.days].append((wait, day, traced))
    used: dict[Any, float] = defaultdict(float)
    never_shipped = cohorts.descendants(cohorts.opening, cohorts.product)
    waiting = np.zeros(n.demand.shape)
    for (age, buyer, product, day), lots in sorted(sources.items(), key=lambda item: item[0]):
        row = row_of[buyer, product]
        wanted = max(model.sold[buyer, product, day, age].value - never_shipped[row, day, age], 0)
        for wait, leaves, traced in sorted(lots, key=lambda lot: lot[0]):
            lot = buyer, product, leaves, age - wait - cohorts.transit[row]
            left = max(model.shipped[lot].value * n.road_survival[row] - used[lot], 0)
            share = n.survival[row] ** wait
            units = float(left if left * share < wanted else wanted and wanted / share)
            traced.set_value(units, skip_validation=True)
            used[lot] += units
            wanted = max(wanted - units * share, 0)
            for night in range(wait):
                waiting[row, (day - wait + night) % n.days] += units * n.survival[row] ** night
    for (buyer, product, day), part in model.tracing.waiting.items():
        part.set_value(float(waiting[row_of[buyer, product], day]), skip_validation=True)


def read_policy(instance: DailyProduction, model: Model) -> Policy:
    """The plan in a solved model, with only the optional keys that change it."""
    n = Network.of(instance)

    def table(variable: Any) -> Floats:
        values = np.array([part.value or 0.0 for part in variable.values()])
        values[values < 0] = 0
        return values.reshape(-1, n.days)

    set_up, delivered = table(model.set_up) > 0.5, table(model.delivered) > 0.5
    made, lots = table(model.production) * set_up, table(model.lots) * delivered[n.buyer]
    cased = n.case_size[n.product] > 0
    lots[cased] = table(model.cases).round() * n.case_size[n.product[cased], None]
    noise = _NOISE * np.maximum(n.demand.max(axis=1), lots.max(axis=1))
    least = _NOISE * made.max(axis=1)

    def clean(values: Floats, below: Floats) -> Floats:
        return np.where(below < values.T, values.T, 0).T

    made, lots = clean(made, least), clean(lots, noise)
    shipped = np.zeros((*lots.shape, n.ages))
    row_of = {name: row for row, name in enumerate(instance.subscripts("demand"))}
    for (buyer, product, day, age), part in model.shipped.items():
        shipped[row_of[buyer, product], day, age] = part.value or 0.0
    shipped = clean(shipped, noise) * (n.shelf_life <= n.ages)[n.product, None, None]
    by_age = shipped.sum(axis=2)
    shipped *= (np.minimum(lots, 2 * by_age) / np.where(by_age > 0, by_age, 1))[..., None]
    decisions = Decisions(
        made,
        lots,
        lot_ages=age_entries(shipped),
        write_offs=clean(table(model.write_offs), noise),
        vendor_write_offs=clean(table(model.vendor_write_offs), least),
        lost_sales=clean(table(model.lost_sales), noise) * n.may_lose[:, None],
        empty_deliveries=np.argwhere(delivered & (n.by_buyer(lots) == 0)),
        empty_setups=np.argwhere(set_up & (made == 0)),
    )
    if n.repeat:
        decisions = decisions._replace(
            carried_stock=table(model.buyer_stock)[:, -1] * n.survival,
            vendor_carried_stock=table(model.vendor_stock)[:, -1] * n.vendor_survival,
        )
    return _without_idle_keys(n, decisions).policy()


def _without_idle_keys(n: Network, decisions: Decisions) -> Decisions:
    def outcome(flows: Flows) -> Floats:
        parts = [
            np.stack([each.kept, each.short, each.written_off, each.issued_age], axis=1)
            / each.size[:, None, None]
            for each in (flows.vendor, flows.buyers)
        ]
        return np.concatenate(parts)

    stated = outcome(play(n, decisions))
    keys = ("lost_sales", "write_offs", "vendor_write_offs", "lot_ages")
    for key in (*keys, "carried_stock", "vendor_carried_stock"):
        if getattr(decisions, key) is not None:
            without: dict[str, Any] = {key: None}
            fewer = decisions._replace(**without)
            if np.abs(outcome(play(n, fewer)) - stated).max() < _NOISE:
                decisions = fewer
    return decisions

"""A policy as the figures of the daily sheets."""

import numpy as np

from perishlot.formulations.common.limits import FEASIBILITY_TOLERANCE
from perishlot.formulations.common.operations import Operations, Pick
from perishlot.formulations.daily_production.decisions import Decisions
from perishlot.formulations.daily_production.flows import Flows, play
from perishlot.formulations.daily_production.instance import DailyProduction, Policy
from perishlot.formulations.daily_production.network import Network


def operations(instance: DailyProduction, policy: Policy) -> Operations:
    n, decisions = Network.of(instance), Decisions.of(policy)
    flows = play(n, decisions)
    made, vendor, buyers = decisions.production, flows.vendor, flows.buyers
    opening = n.opening_stock.sum(axis=1)
    np.add.at(opening, n.inbound_row, n.inbound_sent)
    return Operations(
        dates=instance.horizon.dates,
        repeats=n.repeat,
        working=n.working,
        max_day_load=dict(instance.limits)["max_day_load"],
        products=instance.labels("products"),
        case_size=[product.case_size for product in instance.products],
        shelf_life=[product.shelf_life for product in instance.products],
        supply=made.sum(axis=1) + n.vendor_opening_stock.sum(axis=1) + n.by_product(opening),
        road_waste=n.by_product(flows.road_waste),
        vendor_opening_stock=vendor.opening.sum(axis=1),
        production=made,
        line_time=n.unit_time[:, None] * made + n.setup_time[:, None] * flows.set_up,
        vendor_written_off=vendor.written_off,
        vendor_decayed=vendor.decayed,
        buyers=instance.member_names,
        transit_days=n.transit_time,
        delivered=flows.delivered,
        load=flows.load,
        buyer=n.buyer,
        product=n.product,
        opening_stock=buyers.opening.sum(axis=1),
        lots=decisions.lots,
        sold=buyers.issued,
        sold_age=buyers.issued_age,
        unmet=buyers.short,
        written_off=buyers.written_off,
        decayed=buyers.decayed,
        picks=_picks(n, decisions, flows),
    )


def _picks(n: Network, decisions: Decisions, flows: Flows) -> list[Pick]:
    """The stated ages, for products where they matter and days with older stock to choose."""
    if decisions.lot_ages is None:
        return []
    usual = play(n, decisions._replace(lot_ages=None))
    matter = np.zeros(len(n.shelf_life), dtype=np.bool_)
    products = np.arange(len(matter))
    for own, other, product in (
        (flows.vendor, usual.vendor, products),
        (flows.buyers, usual.buyers, n.product),
    ):
        change = np.abs(own.waste - other.waste) + np.abs(own.short - other.short)
        matter[product[change.sum(axis=1) > FEASIBILITY_TOLERANCE * own.size]] = True
    morning = np.column_stack([flows.vendor.opening.sum(axis=1), flows.vendor.kept[:, :-1]])
    choice = matter[:, None] & (morning > FEASIBILITY_TOLERANCE * flows.vendor.size[:, None])
    return [
        Pick(int(row), int(day), int(age), units)
        for row, day, age, units in decisions.lot_ages.tolist()
        if choice[n.product[int(row)], int(day)] and units > FEASIBILITY_TOLERANCE
    ]

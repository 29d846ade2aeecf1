"""What each party pays and earns per time unit, in the symbols of docs/models/two-warehouse.md."""

from perishlot.formulations.two_warehouse.arithmetic import Value
from perishlot.formulations.two_warehouse.stocks import Stocks


def cash_flows(stocks: Stocks) -> dict[str, dict[str, Value]]:
    """The objective's terms by party and kind: Ghiami's (2.36), or minus his (5.44).

    An amount that repeats each T is worth its present value over G(T; 0, -alpha) per time unit,
    which is its plain average where alpha is 0.
    """
    instance, G, name = stocks.instance, stocks.maths.integral, stocks.maths.name
    retailer, wholesaler = instance.retailer, instance.wholesaler
    own, rented = instance.own_warehouse, instance.rented_warehouse
    alpha, y, beta = instance.discounting, retailer.demand_rate, retailer.backlog_share
    t_o, t_s, T_R, backlog = stocks.t_o, stocks.t_s, stocks.T_R, stocks.backlog

    A_o, A_r, A_w = stocks.discounted_areas(alpha, "discounted_area") if alpha else stocks.areas
    each_interval = name("interval_annuity", 1 / G(T_R, 0, -alpha), 0)
    each_cycle = name("cycle_annuity", 1 / G(stocks.T_W, 0, -alpha), 0)
    unserved = y * G(t_o, -alpha) * G(t_s, 0, -alpha)
    waiting = beta * y * G(t_o, -alpha) * G(t_s, 0, -alpha, -alpha)

    takings = 0.0
    if retailer.selling_price is not None:
        balance = retailer.selling_price - retailer.deposit - retailer.backlog_discount
        takings = (
            retailer.selling_price * (y * G(t_o, 0, -alpha) + retailer.stock_sensitivity * A_o)
            + retailer.deposit * beta * unserved
            + balance * backlog * G(T_R, -alpha)
        )
    revenue = name("revenue", takings * each_interval)
    # Nobody is waiting at time 0, so the first lot and the first order are smaller by the backlog.
    transfer = name(
        "transfer_payment", retailer.unit_price * (stocks.Q_R * each_interval - alpha * backlog)
    )
    spoilt = own.deterioration_rate * A_o + rented.deterioration_rate * A_r
    retailer_pays = {
        "ordering": retailer.ordering_cost * each_interval,
        "purchase": transfer,
        "own_holding": own.holding_cost * A_o * each_interval,
        "rented_holding": rented.holding_cost * A_r * each_interval,
        "deterioration": retailer.deterioration_cost * spoilt * each_interval,
        "backlog": retailer.backlog_cost * waiting * each_interval,
        "lost_sales": retailer.lost_sale_cost * (1 - beta) * unserved * each_interval,
    }
    spoilage_cost = wholesaler.deterioration_cost * wholesaler.deterioration_rate
    wholesaler_pays = {
        "ordering": wholesaler.ordering_cost * each_cycle,
        "purchase": wholesaler.unit_price * (stocks.Q_W * each_cycle - alpha * backlog),
        "holding": wholesaler.holding_cost * A_w * each_cycle,
        "deterioration": spoilage_cost * A_w * each_cycle,
    }

    retailer_cost = name("retailer_cost", sum(retailer_pays.values()))
    wholesaler_cost = name("wholesaler_cost", sum(wholesaler_pays.values()))
    name("total_cost", retailer_cost + wholesaler_cost)
    retailer_profit = name("retailer_profit", revenue - retailer_cost)
    name("total_profit", retailer_profit + name("wholesaler_profit", transfer - wholesaler_cost))
    if instance.maximises:
        retailer_pays["revenue"], wholesaler_pays["revenue"] = -revenue, -transfer
    return {"retailer": retailer_pays, "wholesaler": wholesaler_pays}

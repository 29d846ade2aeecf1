"""What each party pays and earns per time unit, in the symbols of docs/models/two-warehouse.md."""

from perishlot.formulations.two_warehouse.arithmetic import Value
from perishlot.formulations.two_warehouse.stock import Stocks


def cash_flows(stocks: Stocks) -> dict[str, dict[str, Value]]:
    """The objective's terms by party and kind: Ghiami's (2.36), or minus his (5.44).

    An amount that repeats each T is worth its present value over G(T; 0, -alpha) per time unit,
    which is its plain average where alpha is 0.
    """
    instance, G, name = stocks.instance, stocks.maths.integral, stocks.maths.name
    retailer, wholesaler = instance.retailer, instance.wholesaler
    own, rented = instance.own_warehouse, instance.rented_warehouse
    alpha, y, beta = instance.discounting, retailer.demand_rate, retailer.backlog_share
    t_o, t_s, T_R = stocks.t_o, stocks.t_s, stocks.T_R

    A_o, A_r, A_w = stocks.discounted_areas(alpha, "discounted_area") if alpha else stocks.areas
    each_interval = name("interval_annuity", 1 / G(T_R, 0, -alpha), 0)
    each_cycle = name("cycle_annuity", 1 / G(stocks.T_W, 0, -alpha), 0)

    # Every amount below is linear in these streams of stock and of demand that meets no stock.
    I_o = name("own_stream", A_o * each_interval, 0)
    I_r = name("rented_stream", A_r * each_interval, 0)
    I_w = name("wholesaler_stream", A_w * each_cycle, 0)
    in_shortage = y * G(t_o, -alpha) * each_interval
    unserved = name("unserved_stream", in_shortage * G(t_s, 0, -alpha), 0)
    waiting = name("waiting_stream", beta * in_shortage * G(t_s, 0, -alpha, -alpha), 0)

    sold_from_stock = y + retailer.stock_sensitivity * I_o - unserved
    # The backlog is bought and handed over only at the end of the shortage.
    sold_late = beta * unserved - alpha * waiting
    spoilt = own.deterioration_rate * I_o + rented.deterioration_rate * I_r
    # A unit bought is sold or spoils, and until then it ties up money.
    delivered = sold_from_stock + sold_late + spoilt + alpha * (I_o + I_r)
    ordered = delivered + (wholesaler.deterioration_rate + alpha) * I_w

    takings = 0.0
    if (price := retailer.selling_price) is not None:
        balance = price - retailer.deposit - retailer.backlog_discount
        takings = price * sold_from_stock + retailer.deposit * beta * unserved + balance * sold_late
    revenue = name("revenue", takings)
    transfer = name("transfer_payment", retailer.unit_price * delivered)
    retailer_pays = {
        "ordering": retailer.ordering_cost * each_interval,
        "purchase": transfer,
        "own_holding": own.holding_cost * I_o,
        "rented_holding": rented.holding_cost * I_r,
        "deterioration": retailer.deterioration_cost * spoilt,
        "backlog": retailer.backlog_cost * waiting,
        "lost_sales": retailer.lost_sale_cost * (1 - beta) * unserved,
    }
    wholesaler_pays = {
        "ordering": wholesaler.ordering_cost * each_cycle,
        "purchase": wholesaler.unit_price * ordered,
        "holding": wholesaler.holding_cost * I_w,
        "deterioration": wholesaler.deterioration_cost * wholesaler.deterioration_rate * I_w,
    }

    retailer_cost = name("retailer_cost", sum(retailer_pays.values()))
    wholesaler_cost = name("wholesaler_cost", sum(wholesaler_pays.values()))
    name("total_cost", retailer_cost + wholesaler_cost)
    retailer_profit = name("retailer_profit", revenue - retailer_cost)
    name("total_profit", retailer_profit + name("wholesaler_profit", transfer - wholesaler_cost))
    if instance.maximises:
        retailer_pays["revenue"], wholesaler_pays["revenue"] = -revenue, -transfer
    return {"retailer": retailer_pays, "wholesaler": wholesaler_pays}

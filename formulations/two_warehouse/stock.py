"""The stock equations, in the symbols of docs/models/two-warehouse.md."""

from perishlot.formulations.two_warehouse.arithmetic import Arithmetic, Value
from perishlot.formulations.two_warehouse.instance import TwoWarehouse

# Keeps the deterioration share at 0, and not 0/0, for a plan that buys nothing.
_LEAST_SALES_SHARE = 1e-15


class Stocks:
    """The times, lots and stocks that follow from the four decisions."""

    def __init__(
        self, instance: TwoWarehouse, maths: Arithmetic, t_r: Value, t_s: Value, k: Value, S: Value
    ) -> None:
        self.instance, self.maths = instance, maths
        self.t_r, self.t_s, self.S = t_r, t_s, S
        G, name = maths.integral, maths.name
        y, z = instance.retailer.demand_rate, instance.retailer.stock_sensitivity
        theta_o = instance.own_warehouse.deterioration_rate
        theta_r = instance.rented_warehouse.deterioration_rate
        theta = instance.wholesaler.deterioration_rate
        shortest = instance.cycle_range[0]

        # Until t_r the own stock is S e^(-fade t), and each unit draws on the rented warehouse.
        self.fade, self.draw = (0.0, z + theta_o) if instance.top_up else (theta_o, z)
        cover = S * G(t_r, -self.fade) / y
        self.t_d = name("own_time", maths.time_to_empty(cover, z + theta_o), 0)
        self.t_o = name("stock_time", t_r + self.t_d, 0)
        self.T_R = name("interval", self.t_o + t_s, shortest / instance.schedule.max_deliveries)
        self.T_W = name("cycle_time", k * self.T_R, shortest)
        self.t_last = name("last_delivery_time", (k - 1) * self.T_R, 0)

        rented = y * G(t_r, 0, theta_r) + self.draw * S * G(t_r, 0, theta_r - self.fade)
        backlog = name("peak_backlog", instance.retailer.backlog_share * y * t_s, 0)
        self.Q_R = name("lot_size", name("rented_stock", rented, 0) + S + backlog, 0)
        lots = G(self.t_last, theta) * self._over_deliveries(theta, "surviving_lots")
        name("order_size", self.Q_R * lots, 0)

        self.areas = self.discounted_areas(0, "area")
        self._name_rates(*self.areas)

    def discounted_areas(self, alpha: float, label: str) -> tuple[Value, Value, Value]:
        """The integral of stock times e^(-alpha t): own and rented over T_R, wholesale over T_W."""
        G, name, instance = self.maths.integral, self.maths.name, self.instance
        t_r, S, fade = self.t_r, self.S, self.fade
        y, z = instance.retailer.demand_rate, instance.retailer.stock_sensitivity
        theta_o = instance.own_warehouse.deterioration_rate
        theta_r = instance.rented_warehouse.deterioration_rate
        theta = instance.wholesaler.deterioration_rate

        own = S * G(t_r, 0, -alpha - fade)
        own = own + y * G(t_r, -alpha) * G(self.t_d, 0, -alpha, z + theta_o)
        rented = y * G(t_r, 0, -alpha, theta_r)
        rented = rented + self.draw * S * G(t_r, 0, -alpha - fade, theta_r - fade)
        # The sum over deliveries j < k of G(j T_R; theta, -alpha), in closed form.
        rates = (0, -theta, -theta - alpha)
        per_unit = (
            G(self.t_last, theta) * G(self.T_W, *rates)
            - self._over_deliveries(alpha, f"deliveries_in_{label}") * G(self.T_R, *rates)
        ) / G(self.T_R, 0, -theta)
        return (
            name(f"own_{label}", own, 0),
            name(f"rented_{label}", rented, 0),
            name(f"wholesaler_{label}", self.Q_R * per_unit, 0),
        )

    def _over_deliveries(self, rate: float, label: str) -> Value:
        """The sum of e^(-rate j T_R) over j < k."""
        G = self.maths.integral
        return self.maths.name(label, G(self.T_W, 0, -rate) / G(self.T_R, 0, -rate), 1)

    def _name_rates(self, own_area: Value, rented_area: Value, wholesaler_area: Value) -> None:
        name, instance = self.maths.name, self.instance
        y, z = instance.retailer.demand_rate, instance.retailer.stock_sensitivity
        beta = instance.retailer.backlog_share

        own = name("displayed_stock", own_area / self.T_R, 0)
        rented = rented_area / self.T_R
        name("retailer_stock", own + rented)
        wholesale = name("wholesaler_stock", wholesaler_area / self.T_W)
        demand, unserved = y + z * own, y * self.t_s / self.T_R
        name("fill_rate", 1 - unserved / demand)
        sales = name("sales_rate", demand - (1 - beta) * unserved, beta * y / 2)
        waste = name(
            "waste_rate",
            instance.own_warehouse.deterioration_rate * own
            + instance.rented_warehouse.deterioration_rate * rented
            + instance.wholesaler.deterioration_rate * wholesale,
            0,
        )
        name("deterioration_share", waste / (sales + waste + max(0, _LEAST_SALES_SHARE - beta) * y))

"""The named quantities of daily production. Loads and deliveries count on the day of leaving."""

from perishlot.formulations.common.quantities import Quantity

PER_PRODUCT = (
    Quantity(
        "batch_size",
        "units",
        "Units made in a day. A lower limit holds on the days with a set-up.",
        over=("products", "days"),
        only_if="set_up",
    ),
    Quantity("vendor_stock", "units", "Units that the vendor keeps.", over=("products", "days")),
    Quantity("setups", "count", "Days on which the product is made.", over=("products",)),
    Quantity("product_waste", "units", "Units that decay or are written off.", over=("products",)),
)
PER_BUYER = (
    Quantity(
        "load",
        "units",
        "The load of one delivery. A lower limit holds on the days with a delivery.",
        over=("buyers", "days"),
        only_if="delivered",
    ),
    Quantity("deliveries", "count", "Deliveries in the horizon.", over=("buyers",)),
)
PER_DEMAND = (
    Quantity("buyer_stock", "units", "Units that the buyer keeps.", over=("demand", "days")),
    Quantity("unmet_demand", "units", "Sales lost in the horizon.", over=("demand",)),
)
PER_DAY = tuple(
    Quantity(
        name,
        "share" if name == "utilization" else "count" if name == "day_deliveries" else "units",
        f"{meaning} A lower limit holds on working days.",
        over=("days",),
        only_if="working",
    )
    for name, meaning in {
        "utilization": "Share of a day in which the line runs or is set up.",
        "day_load": "The load of all deliveries that leave in a day.",
        "day_deliveries": "Deliveries that leave in a day.",
    }.items()
)
QUANTITIES = (
    *PER_PRODUCT,
    *PER_BUYER,
    *PER_DEMAND,
    *PER_DAY,
    Quantity("total_deliveries", "count", "Deliveries to all buyers."),
    Quantity("supply", "units", "Units made, plus opening stock."),
    Quantity("waste", "units", "Units that decay or are written off, wherever they are."),
    Quantity("waste_rate", "rate", "The same per time unit, as a mean over the horizon."),
    Quantity("deterioration_share", "share", "Share of the supply that is wasted."),
    Quantity("fill_rate", "share", "Share of all demand that is served."),
    Quantity("buyer_cost", "money", "Ordering, holding, deterioration and lost-sale cost."),
    Quantity("vendor_cost", "money", "Set-up, unit, shipping, holding and deterioration cost."),
    Quantity("total_cost", "money", "Cost of all parties over the horizon: the objective."),
)

"""The publications' methods for batch production, each as its source gives it."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method


def _method(name: str, summary: str, module: str = "", function: str = "run") -> Method:
    run = deferred(f"{__name__}.{module or name.replace('-', '_')}", function)
    return Method(name=name, run=run, summary=summary, model="batch-production")


METHODS = (
    _method("two-stage", "Whole days: each buyer alone, then more deliveries while they pay."),
    _method("greedy-waste", "Whole days: meet the limit on waste, then drop deliveries greedily."),
    _method("common-cycle", "The best plan that gives all buyers the same deliveries."),
    _method("genetic", "Whole days: twenty seeded runs of a genetic algorithm."),
    _method("ghiami-williams", "Buyer by buyer, on Ghiami and Williams' series for the cost."),
    _method("yang-wee", "Buyer by buyer, on Yang and Wee's series for the cost."),
    _method("yan", "One buyer: Yan et al.'s first-order cost."),
    _method("rate-search", "The production rate: both ends of its range, and two deliveries."),
    _method(
        "buyer-led", "One buyer, who orders at its own best interval.", "one_party", "buyer_led"
    ),
    _method(
        "vendor-led", "One buyer: the vendor's own best lot for lot.", "one_party", "vendor_led"
    ),
)

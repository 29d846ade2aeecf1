"""Each product of a line as batch production with one buyer."""

from collections.abc import Iterator

from perishlot.formulations import batch_production as batch
from perishlot.formulations.shared_line.instance import Policy, Product, SharedLine

_BUYER_FIELDS = {
    "name",
    "demand_rate",
    "ordering_cost",
    "shipping_cost",
    "unit_shipping_cost",
    "holding_cost",
    "deterioration_cost",
}


def separately(
    instance: SharedLine, policy: Policy
) -> Iterator[tuple[Product, batch.BatchProduction, batch.Policy]]:
    """Each product with its chain and its part of the policy. Limits play no part in these."""
    for product, count in zip(instance.products, policy.deliveries, strict=True):
        chain = batch.BatchProduction(
            time_unit=instance.time_unit,
            deterioration_rate=product.deterioration_rate,
            vendor=batch.Vendor(
                production_rate=product.production_rate,
                setup_cost=product.setup_cost,
                holding_cost=product.vendor_holding_cost,
                deterioration_cost=product.vendor_deterioration_cost,
            ),
            buyers=(batch.Buyer(**product.model_dump(include=_BUYER_FIELDS)),),
        )
        yield product, chain, batch.Policy(cycle_time=policy.cycle_time, deliveries=(count,))

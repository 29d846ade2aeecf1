"""One chain both ways: produced in batches, and non-stop."""

from collections.abc import Collection
from typing import Any, NamedTuple

from perishlot.base.errors import InputError, NotApplicableError, first_few
from perishlot.base.fields import span
from perishlot.formulations import batch_production as batch
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.continuous_production.instance import Buyer, ContinuousProduction

_SHARED = ("source", "time_unit", "deterioration_rate", "extension")
_STOCK_COSTS = ("holding_cost", "deterioration_cost")


class Modes(NamedTuple):
    batches: batch.BatchProduction
    non_stop: ContinuousProduction
    notes: list[str]
    """A sentence on each restriction that has a meaning in one mode alone."""


def both_modes(instance: Instance, production_rate: float | None = None) -> Modes:
    """An instance of either model with its counterpart. `production_rate` is that of batches."""
    if isinstance(instance, batch.BatchProduction):
        if production_rate is not None:
            instance = instance.with_values({"vendor.production_rate": production_rate})
        return _from_batches(instance)
    if not isinstance(instance, ContinuousProduction):
        raise NotApplicableError(
            "the choice between batches and non-stop needs an instance of batch-production or "
            "continuous-production"
        )
    if production_rate is None:
        raise InputError(
            "production_rate: is required, as continuous-production does not say how fast the "
            "line would make a batch"
        )
    return _from_non_stop(instance, production_rate)


def _from_batches(batches: batch.BatchProduction) -> Modes:
    """The line runs non-stop at any rate up to the fastest at which it makes batches."""
    data, schedule = batches.to_dict(), batches.schedule
    counterpart, left_out = _carried_over(batches, ContinuousProduction, Buyer.model_fields)
    counterpart["vendor"] = {key: data["vendor"][key] for key in ("setup_cost", *_STOCK_COSTS)}
    counterpart["schedule"] = _only(data["schedule"], ("calendar", "max_cycle_time"))
    slowest, fastest = span(batches.vendor.production_rate)
    if fastest < float("inf"):
        _tighten(counterpart["limits"], "max_production_rate", fastest)

    usual = type(schedule)()
    left_out += [
        f"schedule.{key}"
        for key in ("min_cycle_time", "max_deliveries", "common_deliveries", "staggered")
        if getattr(schedule, key) != getattr(usual, key)
    ]
    if slowest < fastest:
        left_out.append("the lower end of vendor.production_rate")
    return Modes(batches, ContinuousProduction(**counterpart), _notes(left_out, "batches"))


def _from_non_stop(non_stop: ContinuousProduction, production_rate: float) -> Modes:
    """Costs over rate are taken at the rate of batches, as in Wong's Example 5.2."""
    if non_stop.fresh_period or any(buyer.transit_time for buyer in non_stop.buyers):
        field = "fresh_period" if non_stop.fresh_period else "transit_time"
        raise NotApplicableError(f"batch production has no {field}, so the two would not compare")
    if isinstance(production_rate, list | tuple):
        raise InputError("production_rate: should be one number, not a range")
    vendor = batch.Vendor(
        production_rate=production_rate,
        **non_stop.vendor.model_dump(include={"setup_cost", *_STOCK_COSTS}),
    )
    rate, schedule = span(vendor.production_rate)[1], non_stop.schedule
    counterpart, left_out = _carried_over(non_stop, batch.BatchProduction, batch.Buyer.model_fields)
    counterpart["vendor"] = vendor.model_dump(warnings=False)
    for table, party in zip(
        (counterpart["vendor"], *counterpart["buyers"]),
        (non_stop.vendor, *non_stop.buyers),
        strict=True,
    ):
        for cost in _STOCK_COSTS:
            table[cost] += getattr(party, f"{cost}_over_rate") / rate

    # Here the schedule's range is that of the intervals.
    counterpart["schedule"] = {"calendar": schedule.calendar}
    if schedule.min_cycle_time:
        _tighten(counterpart["limits"], "min_interval", schedule.min_cycle_time)
    if schedule.max_cycle_time:
        counterpart["schedule"]["max_cycle_time"] = max(schedule.max_cycle_time, 365 * non_stop.day)
        _tighten(counterpart["limits"], "max_interval", schedule.max_cycle_time)
    batches = batch.BatchProduction(**counterpart)
    return Modes(batches, non_stop, _notes(left_out, "non-stop production"))


def _carried_over(
    instance: Instance, other: type[Instance], buyer_fields: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """The data and limits that the other model has too, and the keys of the limits it lacks."""
    data, known = instance.to_dict(), {quantity.name for quantity in other.quantities}
    limits = [f"{side}_{name}" for name in known for side in ("max", "min")]
    counterpart = {
        **_only(data, _SHARED),
        "buyers": [_only(row, buyer_fields) for row in data["buyers"]],
        "limits": _only(data["limits"], limits),
    }
    return counterpart, [
        each.key for each in instance.stated_limits() if each.quantity not in known
    ]


def _only(table: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if key in keys}


def _tighten(limits: dict[str, float], key: str, bound: float) -> None:
    limits[key] = (min if key.startswith("max_") else max)(bound, limits.get(key, bound))


def _notes(keys: list[str], mode: str) -> list[str]:
    listed = first_few(keys, 8)
    return [f"Applied to {mode} alone, having no meaning in the other mode: {listed}."] * bool(keys)

"""When the line runs and the lots arrive in batch production."""

import math

import numpy as np

from perishlot.formulations.batch_production.evaluation import evaluate
from perishlot.formulations.batch_production.instance import BatchProduction, Policy
from perishlot.formulations.common.timeline import Event


def timeline(instance: BatchProduction, policy: Policy) -> list[Event]:
    """Time 0 is when the first lots arrive, or with offsets when the line starts."""
    quantities = evaluate(instance, policy).quantities
    lots = np.asarray(quantities["lot_size"]).tolist()
    intervals = np.asarray(quantities["interval"]).tolist()
    rate, cycle = instance.deterioration_rate, policy.cycle_time

    start, offsets = 0.0, policy.offsets or (0.0,) * len(lots)
    if policy.offsets is None:
        # The vendor's stock after a time t is P (1 - e^(-k t))/k, which has to reach w P.
        lead = sum(lots) / float(quantities["production_rate"])
        start = math.log1p(-rate * lead) / rate if rate * lead > 0 else -lead
    rows = zip(instance.member_names, offsets, intervals, lots, strict=True)
    return [
        Event(start, cycle, "production start", "vendor", float(quantities["batch_size"])),
        Event(start + float(quantities["production_time"]), cycle, "production stop", "vendor"),
        *(Event(offset, interval, "delivery", name, lot) for name, offset, interval, lot in rows),
    ]

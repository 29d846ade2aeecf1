"""Tighten the ranges of decisions by the rules that are linear in them alone."""

import math

from perishlot.solvers.decomposition.reading import Rule
from perishlot.solvers.search.graph import ONE, Range

TOLERANCE = 1e-9
"""Relative to its size, a rule is widened by this, so that rounding cuts no policy off."""
_MOST_PASSES = 8


def tightened(
    ranges: dict[int, Range], rules: list[Rule], longest: float = math.inf
) -> tuple[dict[int, Range], list[Rule]] | None:
    """The ranges, and the rules that these do not imply. None if they contradict each other."""
    ranges = {key: _within(each, each.low, each.high) for key, each in ranges.items()}
    linear, others = list[Rule](), list[Rule]()
    for rule in rules:
        weights = rule.term.weights
        if rule.low > -math.inf or rule.high < math.inf or rule.whole:
            is_linear = len(weights) <= longest and all(n in ranges or n == ONE for n in weights)
            (linear if is_linear else others).append(rule)
    for _ in range(_MOST_PASSES):
        before = dict(ranges)
        linear = [rule for rule in linear if _propagate(rule, ranges)]
        if ranges == before:
            break
    if ONE in ranges or any(each.low > each.high for each in ranges.values()):
        return None
    return ranges, linear + others


def _propagate(rule: Rule, ranges: dict[int, Range]) -> bool:
    """Whether the rule is still needed. A contradiction is left as an empty range under `ONE`."""
    constant, weights = rule.term.constant, rule.term.without(ONE).weights
    low, high = rule.low - constant, rule.high - constant
    ends = {key: sorted((w * ranges[key].low, w * ranges[key].high)) for key, w in weights.items()}
    least, most = (sum(each[side] for each in ends.values()) for side in (0, 1))
    sizes = [constant, rule.low, rule.high]
    slack = TOLERANCE * max(abs(each) for each in sizes if abs(each) < math.inf or each is constant)
    fraction = rule.whole and not weights and abs(constant - round(constant)) > slack
    if not (least <= high + slack and most >= low - slack) or fraction:
        ranges[ONE] = Range(1, 0)
        return False
    for key, weight in weights.items():
        rest = [sum(each[side] for other, each in ends.items() if other != key) for side in (0, 1)]
        limits = sorted(((low - rest[1]) / weight, (high - rest[0]) / weight))
        ranges[key] = _within(ranges[key], *limits)
    if rule.whole and weights:
        return True
    return len(weights) > 1 and (least < low - slack or most > high + slack)


def _within(known: Range, low: float, high: float) -> Range:
    if known.integer:
        low = math.ceil(low - TOLERANCE * abs(low)) if abs(low) < math.inf else low
        high = math.floor(high + TOLERANCE * abs(high)) if abs(high) < math.inf else high
    low, high = max(known.low, float(low)), min(known.high, float(high))
    if 0 < low - high <= TOLERANCE * abs(low) and not known.integer:
        low = high = min(max(high, known.low), known.high)
    return Range(low, high, known.integer)

"""Tighten the ranges of decisions by the rules that are linear in them alone."""

import math

from perishlot.solvers.decomposition.reading import Rule
from perishlot.solvers.search.graph import ONE, Range

TOLERANCE = 1e-9
"""Relative to its size, a rule is widened by this, so that rounding cuts no policy off."""
_ROUNDING = 1e-14
_MOST_PASSES = 8


def tightened(
    ranges: dict[int, Range], rules: list[Rule], longest: float = math.inf
) -> tuple[dict[int, Range], list[Rule]] | None:
    """The ranges, and the rules that these do not imply. None if they contradict each other."""
    ranges = dict(ranges)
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
    lows, highs = [], []
    for key, weight in weights.items():
        ends = ranges[key]
        lows.append(weight * ends[weight < 0])
        highs.append(weight * ends[weight > 0])
    least, most = sum(lows), sum(highs)
    size = _largest([constant, rule.low, rule.high, *(lows + highs if len(lows) > 1 else ())])
    slack = TOLERANCE * _largest([constant, rule.low, rule.high]) + _ROUNDING * size
    fraction = rule.whole and not weights and abs(constant - round(constant)) > slack
    if not (least <= high + slack and most >= low - slack) or fraction:
        ranges[ONE] = Range(1, 0)
        return False
    is_implied = least >= low - slack and most <= high + slack
    for at, (key, weight) in enumerate(() if is_implied else weights.items()):
        rest = sum(lows[:at] + lows[at + 1 :]), sum(highs[:at] + highs[at + 1 :])
        first, last = (low - rest[1]) / weight, (high - rest[0]) / weight
        ranges[key] = _within(ranges[key], min(first, last), max(first, last), slack / abs(weight))
    return bool(weights) and (rule.whole or (len(weights) > 1 and not is_implied))


def _largest(numbers: list[float]) -> float:
    return max([size for size in map(abs, numbers) if size < math.inf], default=0.0)


def _within(known: Range, low: float, high: float, slack: float) -> Range:
    if known.integer:
        low = math.ceil(low - slack) if abs(low) < math.inf else low
        high = math.floor(high + slack) if abs(high) < math.inf else high
    low, high = max(known.low, float(low)), min(known.high, float(high))
    if 0 < low - high <= slack and not known.integer:
        low = high = min(max(high, known.low), known.high)
    return Range(low, high, known.integer)

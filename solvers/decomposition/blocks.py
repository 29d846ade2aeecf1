"""Many blocks in arrays: what each cell adds to the sides, and whether it may be taken."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats, Integers
from perishlot.solvers.decomposition.cells import Cells, units_of
from perishlot.solvers.decomposition.elimination import Case
from perishlot.solvers.decomposition.planes import planes_below
from perishlot.solvers.decomposition.propagation import TOLERANCE
from perishlot.solvers.decomposition.template import Template
from perishlot.solvers.search.forms import Forms, of_decisions, shares
from perishlot.solvers.search.graph import ONE, Graph
from perishlot.solvers.search.menu import VAST
from perishlot.solvers.search.tape import Tape

# Slots times cells in one pass, which keeps the arrays in the processor's cache.
_AT_ONCE = 150_000
_WORTH_SHARING = 600

Sides = Sequence[Sequence[tuple[int, float]]]
"""For each link, its sides and their signs."""


class Lines(NamedTuple):
    """Arrays over cells: a plane below each slot's figure, over the coordinates and the cell."""

    possible: Flags
    certain: Flags
    """Whether the block's own rules hold throughout."""
    centre: Floats
    """[slot, cell]"""
    slopes: Floats
    """[axis, slot, cell]: along the coordinates with a width, then the sloped decisions."""
    spread: Floats
    """[slot, cell]: how far above the plane the truth may be."""
    urge: Floats
    """[decision, cell]: the share of that which is due to each of the cell's sides."""

    def take(self, cells: Integers) -> "Lines":
        parts: list[Any] = [part.take(cells, axis=-1) for part in self]
        return Lines(*parts)


class Blocks:
    """A cell's first decision is a count, searched by its range alone. The others are sloped."""

    def __init__(
        self, graph: Graph, coordinates: Sequence[int], blocks: list[list[Case]], sides: Sides
    ) -> None:
        self.cases = [case for block in blocks for case in block]
        self.count = len(blocks)
        self.block = np.repeat(np.arange(len(blocks)), [len(each) for each in blocks])
        self.places = [_places(case) for case in self.cases]
        size = 1 + max((max(each.values(), default=0) for each in self.places), default=0)
        ranges = np.ones((3, size, len(self.cases)))
        template = Template(graph, coordinates, size)
        self._terms: dict[tuple[int, int, bool], dict[int, float]] = defaultdict(dict)
        self._rules: dict[tuple[int, ...], dict[int, tuple[float, ...]]] = defaultdict(dict)
        named = []
        for number, (case, places) in enumerate(zip(self.cases, self.places, strict=True)):
            template.begin_case(places)
            for decision, place in places.items():
                ranges[:, place, number] = case.ranges[decision]
            named.append(self._add_parts(template, number, case, sides))
            self._add_rules(template, number, case)
        self.root = Cells(np.arange(len(self.cases)), *np.clip(ranges[:2], -VAST, VAST))
        self.integer: Flags = ranges[2] > 0
        self.units = units_of(self.root.low, self.root.high)
        self.sides = np.zeros((max(map(len, named), default=1), len(named)), dtype=np.int64)
        """[slot, case]"""
        for number, each in enumerate(named):
            self.sides[: len(each), number] = each
        self.vertices = np.array([*product([0.0], *[(-1.0, 1.0)] * (size - 1))])
        """[vertex, decision]"""
        self._tabulate()
        self._lay_out(template, len(coordinates), size)

    def enclose(
        self, cells: Cells, low: Floats, high: Floats, box: Integers, axes: list[int]
    ) -> Lines:
        """Each cell lies in one `box` of the coordinates, whose corners are [coordinate, box]."""
        step = max(_AT_ONCE // self._tape.size, 100)
        parts = [
            self._lines(cells.take(at), low, high, box[at], axes)
            for start in range(0, max(len(box), 1), step)
            for at in [slice(start, start + step)]
        ]
        if len(parts) == 1:
            return parts[0]
        return Lines(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))

    def at(self, case: Integers, coordinates: Floats, points: Floats) -> tuple[Floats, Floats]:
        """[slot, point]: the figures; and by what share the worst rule is passed at each point."""
        values = self._tape.values(np.vstack([coordinates, points]), case)
        weights = self._weights.take(case, axis=1)
        terms = np.where(weights > 0, weights * values[self._atoms] * self._signs, 0)
        low, high, whole = self._limits.take(case, axis=2)
        value, size = values[self._ruled], np.abs(values[self._sized])
        excess = np.fmax((low - value) / np.maximum(np.abs(low), size), 0)
        excess = np.fmax(excess, (value - high) / np.maximum(np.abs(high), size))
        fraction = np.abs(value - np.round(value)) / np.maximum(np.abs(value), 1)
        excess = np.where(whole > 0, np.fmax(excess, fraction), excess)
        is_ruled = (whole > 0) | (high - low < math.inf) | (low > -math.inf) | (high < math.inf)
        defined = np.isfinite(terms).all(axis=0) & (np.isfinite(value) | ~is_ruled).all(axis=0)
        use = self._slots @ np.where(defined, terms, 0)
        return use, np.where(defined, excess.max(axis=0, initial=0), math.inf)

    def _lines(
        self, cells: Cells, low: Floats, high: Floats, box: Integers, axes: list[int]
    ) -> Lines:
        count, size = len(low), len(cells.low)
        sloped = [*axes, *range(count + 1, count + size)]
        blamed = len(sloped) > 1 and size > 1
        ends = np.vstack([low[:, box], cells.low]), np.vstack([high[:, box], cells.high])
        if len(box) < _WORTH_SHARING or self._common is None:
            found = self._tape.enclose(of_decisions(*ends, sloped, blamed=blamed), cells.case)
        else:
            found = self._enclose_in_two_steps(cells.case, ends, box, sloped, blamed)
        atoms, ruled = found.rows(self._atoms), found.rows(self._ruled)
        possible, certain = self._judge(cells.case, ruled, found.rows(self._sized))

        centre, slopes, spread = planes_below(atoms, self._signs)
        weights = self._weights.take(cells.case, axis=1)

        urge = np.ones_like(cells.low)
        if blamed:
            causes = np.where(certain, 0, shares(np.abs(ruled.slopes) + ruled.blame))
            by_atom = np.where(
                (weights > 0) & (spread > 1e-13 * np.abs(centre)), shares(atoms.blame), 0
            )
            urge[1:] = np.nan_to_num(np.hstack([by_atom, causes]).max(axis=1, initial=0), nan=1)[
                len(axes) :
            ]
        slots = self._slots
        return Lines(
            np.asarray(possible.all(axis=0)),
            np.asarray(certain.all(axis=0)),
            slots @ (weights * centre),
            slots @ (weights * slopes),
            slots @ (weights * spread),
            urge,
        )

    def _enclose_in_two_steps(
        self,
        case: Integers,
        ends: tuple[Floats, Floats],
        box: Integers,
        sloped: list[int],
        blamed: bool,
    ) -> Forms:
        """What depends only on the coordinates and the count is worked out once for all blocks."""
        assert self._common
        (first, second, count), (low, high) = self._common, ends
        key = (box * 2**21 + low[count].astype(np.int64) % 2**21) * 2**21 + high[count].astype(
            np.int64
        )
        _, sample, which = np.unique(key, return_index=True, return_inverse=True)
        shared = first.enclose(of_decisions(low[:, sample], high[:, sample], sloped, blamed=blamed))
        inputs = Forms(*(part.take(which, axis=-1) for part in shared))
        if len(low) > count + 1:
            own = of_decisions(low, high, sloped, blamed=blamed).rows(slice(count + 1, None))
            inputs = Forms(
                *(np.concatenate(pair, axis=-2) for pair in zip(inputs, own, strict=True))
            )
        return second.enclose(inputs, case)

    def _judge(self, case: Integers, ruled: Forms, sized: Forms) -> tuple[Flags, Flags]:
        """[rule, cell]: whether it may hold, and whether it must."""
        low, high, whole = self._limits.take(case, axis=2)
        size = np.where(self._has_size, np.fmin(np.abs(sized.high), np.abs(sized.low)), 0)
        low = low - TOLERANCE * np.maximum(np.abs(low), size)
        high = high + TOLERANCE * np.maximum(np.abs(high), size)
        possible = ~((ruled.high < low) | (ruled.low > high))
        certain = ~((ruled.low < low) | (ruled.high > high))
        if whole.any():
            slack = TOLERANCE * np.maximum(np.abs(ruled.low), 1)
            possible &= (whole == 0) | ~(np.ceil(ruled.low - slack) > ruled.high + slack)
            certain &= (whole == 0) | (ruled.high - ruled.low <= slack)
        return possible, certain

    def _add_parts(self, template: Template, number: int, case: Case, sides: Sides) -> list[int]:
        named = [0]
        for link, term in case.parts.items():
            for side, sign in sides[link]:
                named += [side] if side else []
                for node, weight in term.weights.items():
                    key = len(named) - 1 if side else 0, template.slot(node), weight * sign > 0
                    self._terms[key][number] = abs(weight)
        return named

    def _add_rules(self, template: Template, number: int, case: Case) -> None:
        for term, low, high, whole in case.rules:
            # Rules on multiples of one formula then share its slot.
            constant, weight = (0.0, 1.0) if whole or term.is_constant else (term.constant, 0.0)
            body = term if weight else term.without(ONE)
            largest = min(body.weights, default=ONE)
            weight = weight or body.weights[largest]
            low, high = (
                sorted(((low - constant) / weight, (high - constant) / weight))
                if low <= high
                else (low, high)
            )
            body.weights = (
                body.weights if weight == 1 else {n: w / weight for n, w in body.weights.items()}
            )
            key = template.slot(body.node), template.slot(body.node if whole else largest)
            known = self._rules[key].get(number, (low, high, 0))
            self._rules[key][number] = max(low, known[0]), min(high, known[1]), whole or known[2]

    def _tabulate(self) -> None:
        count = len(self.cases)
        self._weights = np.zeros((len(self._terms), count))
        for row, weights in zip(self._weights, self._terms.values(), strict=True):
            row[list(weights)] = list(weights.values())
        slots, atoms, rises = np.array(list(self._terms), dtype=np.int64).reshape(-1, 3).T
        self._slots = (np.arange(len(self.sides))[:, None] == slots).astype(np.float64)
        self._signs = np.where(rises, 1.0, -1.0)[:, None]
        self._limits = np.zeros((3, len(self._rules), count))
        self._limits[0], self._limits[1] = -math.inf, math.inf
        for place, limits in enumerate(self._rules.values()):
            self._limits[:, place, list(limits)] = np.array(list(limits.values())).T
        ruled, sized = np.array(list(self._rules), dtype=np.int64).reshape(-1, 2).T
        self._has_size = (ruled != sized)[:, None]
        self._outputs, places = np.unique(
            np.concatenate([atoms, ruled, sized]), return_inverse=True
        )
        self._atoms, self._ruled, self._sized = np.split(
            places, [len(atoms), len(atoms) + len(ruled)]
        )

    def _lay_out(self, template: Template, coordinates: int, size: int) -> None:
        slots, varying, outputs = template.slots, template.varying(), self._outputs.tolist()
        inputs = list(range(1, 1 + coordinates + size))
        self._tape = Tape(slots, inputs, outputs, varying)
        common = {ONE, *inputs[: coordinates + 1]}
        for slot in range(len(inputs) + 1, len(slots)):
            if slot not in varying and common.issuperset(slots[slot].operands):
                common.add(slot)
        used = (
            each for slot, node in enumerate(slots) if slot not in common for each in node.operands
        )
        handed = sorted(common.intersection([*outputs, *used]) - {ONE})
        self._common = None
        counts = self.root.low[0].min(initial=0), self.root.high[0].max(initial=0)
        if len(common) > 2 * len(handed) and 0 <= counts[0] <= counts[1] < 2**21:
            second = Tape(slots, [*handed, *inputs[coordinates + 1 :]], outputs, varying)
            self._common = Tape(slots, inputs, handed), second, coordinates


def _places(case: Case) -> dict[int, int]:
    """Place 0 is for a first decision that is whole."""
    counted = any(each.integer for each in list(case.ranges.values())[:1])
    return {decision: place for place, decision in enumerate(case.ranges, start=not counted)}

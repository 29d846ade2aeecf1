"""One graph for the formulas of many blocks, whose constants differ from case to case."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from perishlot.base.errors import NotApplicableError
from perishlot.formulations.common.instance import Floats
from perishlot.solvers.search.graph import ONE, Graph, Node

# Every case pays for every slot, so formulas that differ in form from row to row are too dear.
_MOST_WORK = 5_000_000


class Template:
    """Nodes that have the same form and the same place in their cases share a slot.

    The first slots are 1, the coordinates, and a case's own decisions.
    """

    def __init__(self, graph: Graph, coordinates: Sequence[int], decisions: int) -> None:
        self.slots = [Node("one"), *[Node("decision")] * (len(coordinates) + decisions)]
        self._graph, self._first = graph, 1 + len(coordinates)
        self._shared = {node: slot for slot, node in enumerate([ONE, *coordinates])}
        self._numbers: dict[tuple[object, ...], int] = {}
        self._constants: dict[int, dict[int, tuple[float, ...]]] = defaultdict(dict)
        self._case = -1

    def begin_case(self, decisions: dict[int, int]) -> None:
        """`decisions` gives the place of each of the case's own."""
        self._case += 1
        self._slot_of = self._shared | {key: self._first + at for key, at in decisions.items()}
        self._seen: dict[tuple[object, ...], int] = {}
        if self._case * len(self.slots) > _MOST_WORK:
            raise NotApplicableError("the rows' formulas differ too much in form; use scip")

    def slot(self, node: int) -> int:
        if (slot := self._slot_of.get(node)) is not None:
            return slot
        kind, operands, constants = self._graph.nodes[node]
        operands = tuple([self.slot(each) for each in operands])
        if kind == "sum":
            operands, constants = zip(*sorted(zip(operands, constants, strict=True)), strict=True)
        form = kind, tuple(sorted(operands)) if kind == "product" else operands
        self._seen[form] = repeat = self._seen.get(form, 0) + 1
        self._slot_of[node] = slot = self._numbers.setdefault((*form, repeat), len(self.slots))
        if slot == len(self.slots):
            self.slots.append(Node(*form, constants))
        elif constants != self.slots[slot].constants:
            self._constants[slot][self._case] = constants
        return slot

    def varying(self) -> dict[int, Floats]:
        """[constant, case] for each slot whose constants are not the same in all cases."""
        tables = {}
        for slot, others in self._constants.items():
            table = np.tile(np.array(self.slots[slot].constants)[:, None], self._case + 1)
            table[:, list(others)] = np.array(list(others.values())).T
            tables[slot] = table
        return tables

"""A graph laid out in layers, so that NumPy runs like operations on many boxes in one call."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Floats, Integers
from perishlot.solvers.exact.boxes import forms
from perishlot.solvers.exact.boxes.forms import CURVES, Forms
from perishlot.solvers.exact.boxes.graph import Graph, Node


class _Layer(NamedTuple):
    """Nodes of one kind, with their operands and constants end to end."""

    kind: str
    results: slice
    operands: Integers
    constants: Floats
    starts: Integers


class Tape:
    """Computes the `outputs` of a graph, and nothing that they do not need."""

    def __init__(self, graph: Graph, outputs: Sequence[int]) -> None:
        nodes = list(graph.numbers)
        inputs = [number for number, node in enumerate(nodes) if not node.operands]
        place = {number: row for row, number in enumerate(inputs)}
        self._layers = []
        for kind, members in _in_layers(nodes, outputs):
            counts = [len(nodes[number].operands) for number in members]
            self._layers.append(
                _Layer(
                    kind,
                    slice(len(place), len(place) + len(members)),
                    np.array([place[each] for n in members for each in nodes[n].operands]),
                    np.array([each for n in members for each in nodes[n].constants])[:, None],
                    np.cumsum([0, *counts[:-1]]),
                )
            )
            place |= {number: row for row, number in enumerate(members, start=len(place))}
        self.size = len(place)
        self._outputs = np.array([place[number] for number in outputs])

    def values(self, points: Floats) -> Floats:
        """The outputs at points, from an array over decisions and points."""
        known = np.ones((self.size, points.shape[1]))
        known[1 : len(points) + 1] = points
        for kind, results, operands, constants, starts in self._layers:
            x = known[operands]
            if kind == "sum":
                known[results] = np.add.reduceat(constants * x, starts)
            elif kind == "product":
                known[results] = x[::2] * x[1::2]
            else:
                known[results] = x if kind == "clip" else CURVES[kind].value(x, constants)
        return known.take(self._outputs, axis=0)

    def enclose(self, low: Floats, high: Floats) -> Forms:
        """The outputs over boxes, from their corners."""
        inputs = forms.of_decisions(low, high)
        known = Forms(*(np.empty((*part.shape[:-2], self.size, low.shape[1])) for part in inputs))
        _store(known, slice(len(low) + 1), inputs)
        for kind, results, operands, constants, starts in self._layers:
            if kind == "sum":
                found = forms.weighted_sums(known.rows(operands), constants, starts)
            elif kind == "product":
                found = forms.products(known.rows(operands[::2]), known.rows(operands[1::2]))
            elif kind == "clip":
                found = forms.clipped(known.rows(operands), constants[::2], constants[1::2])
            else:
                found = forms.along(CURVES[kind], known.rows(operands), constants)
            _store(known, results, found)
        return known.rows(self._outputs)


def _store(known: Forms, rows: slice, found: Forms) -> None:
    for whole, part in zip(known, found, strict=True):
        whole[..., rows, :] = part


def _in_layers(nodes: list[Node], outputs: Sequence[int]) -> list[tuple[str, list[int]]]:
    needed = set(outputs)
    for number in reversed(range(len(nodes))):
        if number in needed:
            needed.update(nodes[number].operands)
    depth: dict[int, int] = defaultdict(int)
    layers = defaultdict(list)
    for number in sorted(needed):
        if operands := nodes[number].operands:
            depth[number] = 1 + max(depth[each] for each in operands)
            layers[depth[number], nodes[number].kind].append(number)
    return [(kind, members) for (_, kind), members in sorted(layers.items())]

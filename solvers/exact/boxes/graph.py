"""Expressions as a graph in which each distinct operation stands once."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

ONE = 0
"""The node of the constant 1."""


class Node(NamedTuple):
    kind: str
    """ "one", "decision", "sum", "product", "clip", or the name of a curve."""
    operands: tuple[int, ...] = ()
    constants: tuple[float, ...] = ()
    """A sum's weights, a clip's bounds, a curve's exponent, or a decision's number."""


class Graph:
    """Nodes by number, each after its operands."""

    def __init__(self) -> None:
        self.numbers: dict[Node, int] = {Node("one"): ONE}

    def add(self, node: Node) -> "Term":
        return Term(self, {self.numbers.setdefault(node, len(self.numbers)): 1.0})

    def total(self, parts: Iterable["Term | float"]) -> "Term":
        weights: dict[int, float] = defaultdict(float)
        for part in parts:
            for node, weight in part.weights.items() if isinstance(part, Term) else [(ONE, part)]:
                weights[node] += weight
        return Term(self, weights)


class Term:
    """A weighted sum of nodes, with arithmetic. Sums stay open, so that equal parts cancel."""

    def __init__(self, graph: Graph, weights: dict[int, float]) -> None:
        self.graph = graph
        self.weights = {node: weight for node, weight in weights.items() if weight}

    @property
    def node(self) -> int:
        """The node that has this value."""
        if list(self.weights.values()) == [1.0]:
            return next(iter(self.weights))
        operands, weights = zip(*sorted(self.weights.items()) or [(ONE, 0.0)], strict=True)
        return self.graph.add(Node("sum", operands, weights)).node

    def apply(self, kind: str, *constants: float) -> "Term":
        return self.graph.add(Node(kind, (self.node,), constants or (0.0,)))

    def __add__(self, other: "Term | float") -> "Term":
        return self.graph.total([self, other])

    def __neg__(self) -> "Term":
        return self * -1.0

    def __mul__(self, other: "Term | float") -> "Term":
        if not isinstance(other, Term):
            return Term(self.graph, {node: other * each for node, each in self.weights.items()})
        (a_weight, a), (b_weight, b) = self._factored(), other._factored()
        if ONE in (a, b):
            return other * a_weight if a == ONE else self * b_weight
        node = (
            Node("even power", (a,), (2.0,)) if a == b else Node("product", (min(a, b), max(a, b)))
        )
        return self.graph.add(node) * (a_weight * b_weight)

    def __truediv__(self, other: "Term | float") -> "Term":
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> "Term":
        return self.apply("reciprocal") * other

    def __pow__(self, exponent: float) -> "Term":
        if exponent != round(exponent):
            return self.apply("real power", exponent)
        if exponent < 0:
            return 1 / self**-exponent
        if exponent == 0:
            return self.graph.total([1.0])
        return self * self ** (exponent - 1) if exponent % 2 else self.apply("even power", exponent)

    __radd__ = __add__
    __rmul__ = __mul__

    def _factored(self) -> tuple[float, int]:
        if len(self.weights) > 1:
            return 1.0, self.node
        node, weight = next(iter(self.weights.items()), (ONE, 0.0))
        return weight, node

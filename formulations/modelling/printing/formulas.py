"""Pyomo expressions as formulas, with like terms of all rows gathered into one sum."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo.core import expr as nodes

from perishlot.formulations.common.formulation import Expression
from perishlot.formulations.modelling.notation import Call, Let
from perishlot.formulations.modelling.printing.symbols import Datum

# How tightly a formula holds together.
_SUM, _QUOTIENT, _PRODUCT, _POWER, _ATOM = range(5)
_MOST_TERMS = 24
# Until a formula is finished, a row stands in it as its place between two marks.
_ROW, _SUMMED = re.compile("\0(\\d+)\1"), "\2"
_FUNCTIONS = {"log": "ln", "Expr_if": "if"}


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM
    negative: bool = False

    def within(self, binding: int) -> str:
        text = self.text
        if self.negative:
            text = f"-({text})" if self.binding == _SUM else f"-{text}"
        return f"({text})" if self.binding < binding or (self.negative and binding) else text


class Formulas:
    def __init__(self, rows: Sequence[str], symbols: Mapping[str, str]) -> None:
        """`symbols` are by the name of a component."""
        self._rows, self._symbols = rows, symbols
        self._marks = {row: f"\0{place}\1" for place, row in enumerate(rows)}
        self.data: dict[str, dict[str | None, float]] = defaultdict(dict)
        """The values of the symbols that were written, by row."""
        self.meanings: dict[str, None] = {}
        """Of the functions that were written."""
        self._explained: dict[str, str] = {}

    def write(self, expression: Expression, row: object = None) -> str:
        """With `i` for the row that the formula belongs to."""
        self._explained = {}
        text, own = (
            self._text(expression).within(_SUM),
            self._marks.get(row) if isinstance(row, str) else None,
        )
        if explained := [f"{symbol} = {formula}" for symbol, formula in self._explained.items()]:
            text += f",  where {';  '.join(explained)}"
        text = text.replace(own, "_i") if own else text
        text = _ROW.sub(lambda mark: f"[{self._rows[int(mark[1])]}]", text)
        return text.replace(_SUMMED, "_j" if own else "_i")

    def _text(self, node: Any) -> _Text:
        if isinstance(node, Datum) and not node.operands:
            self.data[node.symbol][node.row] = float(node)
            return _Text(node.symbol + self._marks.get(node.row or "", ""))
        if isinstance(node, Let):
            self._explained[node.getname()] = self._text(node.args[0]).within(_SUM)
            return _Text(node.getname())
        if isinstance(node, Datum):
            sign, operands = node.symbol, node.operands
        elif not hasattr(node, "is_expression_type") or node.is_constant():
            value = node if isinstance(node, int | float) else nodes.value(node)
            return _Text(f"{abs(value):.6g}", negative=value < 0)
        elif hasattr(node, "parent_component"):
            return _Text(self._name(node))
        elif isinstance(node, nodes.NegationExpression):
            sign, operands = "*", (-1, *node.args)
        else:
            sign, operands = _sign_of(node), node.args
        if sign in ("+", "-"):
            return self._sum(node)
        parts = [self._text(each) for each in operands]
        if sign in ("*", "/"):
            return _product(sign, *parts)
        if sign == "^":
            return _Text(f"{parts[0].within(_ATOM)}^{parts[1].within(_ATOM)}", _POWER)
        texts = [part.within(_SUM) for part in parts]
        if sign:
            return _Text(f" {sign} ".join(texts), _SUM)
        if isinstance(node, Call) and node.meaning:
            self.meanings[node.meaning] = None
        return _Text(f"{_FUNCTIONS.get(node.getname(), node.getname())}({', '.join(texts)})")

    def _name(self, entry: Any) -> str:
        name, index = entry.parent_component().name, entry.index()
        name = self._symbols.get(name, name)
        if index is None:
            return str(name)
        parts = index if isinstance(index, tuple) else (index,)
        return f"{name}{self._marks.get(index) or '[' + ','.join(map(str, parts)) + ']'}"

    def _sum(self, node: Any) -> _Text:
        alike: dict[tuple[str, bool], list[_Text]] = defaultdict(list)
        for term, is_taken_off in _terms(node):
            text = self._text(term)
            text = text._replace(negative=text.negative != is_taken_off)
            is_of_one_row = len(set(_ROW.findall(text.text))) == 1 and _SUMMED not in text.text
            shape = _ROW.sub(_SUMMED, text.text) if is_of_one_row else text.text
            if shape != "0":
                alike[shape, text.negative].append(text)
        terms: list[_Text] = []
        for (shape, negative), found in alike.items():
            is_all = _SUMMED in shape and 1 < len(self._rows) == len(found) == len(set(found))
            terms += [_Text(f"sum{_SUMMED}({shape})", _ATOM, negative)] if is_all else found
        if len(terms) < 2:
            return terms[0] if terms else _Text("0")
        signed = [f"{'-' if term.negative else '+'} {_bare(term, _QUOTIENT)}" for term in terms]
        if len(signed) > _MOST_TERMS:
            signed[_MOST_TERMS // 2 :] = [f"+ ... ({len(signed):,} terms in all)"]
        return _Text(re.sub(r"^\+ |(?<=^-) ", "", " ".join(signed)), _SUM)


def _sign_of(node: Any) -> str:
    """Empty for a function."""
    if isinstance(node, nodes.InequalityExpression | nodes.RangedExpression):
        return "<" if node.strict in (True, (True, True)) else "<="
    signs = {
        nodes.SumExpression: "+",
        nodes.ProductExpression: "*",
        nodes.DivisionExpression: "/",
        nodes.PowExpression: "^",
        nodes.EqualityExpression: "=",
    }
    return next((sign for kind, sign in signs.items() if isinstance(node, kind)), "")


def _terms(node: Any) -> Iterator[tuple[Any, bool]]:
    """Each term of nested sums, and whether it is taken off."""
    unseen = [(node, False)]
    while unseen:
        term, is_off = unseen.pop()
        if isinstance(term, Datum) and term.symbol in ("+", "-"):
            left, right = term.operands
            unseen += [(right, is_off != (term.symbol == "-")), (left, is_off)]
        elif isinstance(term, nodes.SumExpression):
            unseen += [(each, is_off) for each in reversed(term.args)]
        else:
            yield term, is_off


def _bare(text: _Text, binding: int) -> str:
    return text._replace(negative=False).within(binding)


def _product(sign: str, left: _Text, right: _Text) -> _Text:
    negative = left.negative != right.negative
    if left.text == "0" or (sign == "*" and right.text == "0"):
        return _Text("0")
    if right.text == "1" or (sign == "*" and left.text == "1"):
        return (left if right.text == "1" else right)._replace(negative=negative)
    if sign == "/":
        return _Text(f"{_bare(left, _PRODUCT)}/{_bare(right, _POWER)}", _QUOTIENT, negative)
    if left.binding == _QUOTIENT and left.text.startswith("1/"):  # Pyomo's form of x/P.
        return _Text(_bare(right, _PRODUCT) + left.text[1:], _QUOTIENT, negative)
    factor = _bare(right, _PRODUCT)
    between = " * " if factor[0].isdigit() else " "
    return _Text(_bare(left, _PRODUCT) + between + factor, _PRODUCT, negative)

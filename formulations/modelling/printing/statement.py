"""The whole statement of a model: decisions, quantities, objective, constraints and data."""

import sys
import textwrap
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

import pyomo.environ as pyo

from perishlot.base.errors import first_few
from perishlot.base.validation import printable
from perishlot.formulations.common.formulation import Model
from perishlot.formulations.common.instance import Instance
from perishlot.formulations.modelling.notation import on_paper
from perishlot.formulations.modelling.printing.formulas import Formulas
from perishlot.formulations.modelling.printing.symbols import symbol_in, with_symbols
from perishlot.formulations.registry import formulation_of

_WIDTH, _LABEL_WIDTH = 100, 28
_MOST_FORMS, _MOST_SAMPLES, _MOST_ROWS = 5, 2, 10
# These are on the model of every cycle, but are no quantities with a description.
_USUAL = {"frequency": "f", "lead_time": "w"}

Line = tuple[str, str]
"""A label, and the text beside it."""


class Printer:
    """A model's `pprint`. An object, unlike a bound method, follows the model into a clone."""

    def __init__(self, model: Model, instance: Instance) -> None:
        self._model, self._instance = model, instance

    def __call__(
        self, ostream: TextIO | None = None, verbose: bool = False, prefix: str = ""
    ) -> None:
        """With `verbose`, Pyomo's own listing of every row and digit."""
        if verbose:
            type(self._model).pprint(self._model, ostream, verbose, prefix)
        else:
            text = statement(self._model, self._instance)
            (ostream or sys.stdout).write(textwrap.indent(text, prefix))


def statement(model: Model, instance: Instance) -> str:
    """The model's own equations come from a twin that is built in symbols, and the rest from it."""
    keys: dict[str, str] = {}
    with on_paper():
        twin = formulation_of(instance).build(with_symbols(instance, keys))
    rows = instance.member_names
    formulas = Formulas(rows, _symbols(model, twin, instance, keys))
    defining = model.component("definitions")
    constraints = list(model.component_objects(pyo.Constraint, active=True))
    equations = [each for each in constraints if each.parent_block() is defining]
    defined = {each.local_name for each in equations}

    def stated(component: Any) -> Iterator[Line]:
        own = twin.find_component(component.name)

        def relation(entry: Any) -> str:
            source = own[entry.index()] if own is not None and entry.index() in own else entry
            return formulas.write(source.expr, entry.index())

        label = component.local_name if component.parent_block() is defining else component.name
        return _forms(label, [each for each in component.values() if each.active], relation, rows)

    def ranged(variable: Any, *, only_if_bounded: bool = False) -> Iterator[Line]:
        def form(entry: Any) -> str:
            return formulas.write(entry, entry.index()) + _range(entry)

        own, entries = twin.find_component(variable.name), variable.values()
        if only_if_bounded:
            entries = [each for each in entries if _is_restricted(each, own)]
        return _forms(variable.name, entries, form, rows)

    def named(entry: Any) -> str:
        value = entry.expr if entry.is_named_expression_type() else entry.value
        return " = ".join(formulas.write(side, entry.index()) for side in (entry, value))

    def of_each(components: Iterable[Any], lines: Callable[[Any], Iterable[Line]]) -> list[Line]:
        return [line for component in components for line in lines(component)]

    variables = list(model.component_objects(pyo.Var))
    parameters = [each for each in model.component_objects(pyo.Param) if each.mutable]
    expressions = model.component_objects(pyo.Expression)
    sections = {
        "Decisions": of_each((each for each in variables if each.name not in defined), ranged),
        "Quantities": of_each(equations, stated)
        + of_each(expressions, lambda each: _forms(each.name, each.values(), named, rows)),
    }
    for objective in model.component_data_objects(pyo.Objective, active=True):
        goal = "Minimise" if objective.sense == pyo.minimize else "Maximise"
        sections.setdefault(goal, []).append((objective.name, formulas.write(objective.expr)))
    others = (each for each in constraints if each.parent_block() is not defining)
    sections["Subject to"] = of_each(others, stated) + of_each(
        (each for each in variables if each.name in defined),
        lambda each: ranged(each, only_if_bounded=True),
    )
    sections["Data"] = [_datum(keys, *each) for each in formulas.data.items()]
    sections["Data"] += of_each(parameters, lambda p: _forms(p.name, p.values(), named, rows))
    sections["Functions"] = [("", meaning) for meaning in formulas.meanings]
    over = f", with i over the {instance.member_field} {first_few(rows, _MOST_ROWS)}" * bool(rows)
    title = textwrap.fill(printable(instance.model + over), _WIDTH)
    return "\n\n".join([title, *(_section(*each) for each in sections.items() if each[1])]) + "\n"


def _symbols(model: Model, twin: Model, instance: Instance, keys: dict[str, str]) -> dict[str, str]:
    """A user's component that is named like a symbol is written as model.NAME."""
    policy = formulation_of(instance).policy.model_fields
    described = [(name, field.description) for name, field in policy.items()]
    described += [(quantity.name, quantity.meaning) for quantity in instance.quantities]
    symbols = {name: symbol for name, text in described if (symbol := symbol_in(text))}
    taken = {*keys, *symbols.values()}
    usual = {name: it for name, it in _USUAL.items() if it not in taken and hasattr(twin, name)}
    taken |= set(usual.values())
    clashes = [name for name in taken if model.component(name) is not None]
    return usual | symbols | {name: f"model.{name}" for name in clashes if not hasattr(twin, name)}


def _forms(
    label: str, entries: Iterable[Any], write: Callable[[Any], str], rows: list[str]
) -> Iterator[Line]:
    """One line for all rows that read alike. Past a few forms, the rest are only counted."""
    alike: dict[str, list[Any]] = defaultdict(list)
    entries, known = list(entries), set(rows)
    most = _MOST_FORMS if entries and entries[0].index() in known else _MOST_SAMPLES
    for entry in entries:
        if (text := write(entry)) not in alike and len(alike) == most:
            break
        alike[text].append(entry.index())
    for place, (text, indices) in enumerate(alike.items()):
        is_for_some = indices[0] in known and len(indices) < len(rows)
        ending = f",  for i = {first_few(indices, _MOST_ROWS)}" if is_for_some else ""
        yield "" if place else label, text + ending
    if more := len(entries) - sum(map(len, alike.values())):
        yield "", f"... and {more:,} more"


def _range(variable: Any) -> str:
    if variable.fixed:
        return f" = {variable.value:.6g}"
    ends = zip(("from", "to"), variable.bounds, strict=True)
    span = " ".join(f"{word} {end:.6g}" for word, end in ends if end is not None)
    is_listed = not (variable.is_integer() or variable.is_continuous())
    kind = f"in {variable.domain}" if is_listed else "whole" * variable.is_integer()
    return "".join(f", {part}" for part in (kind, span) if part)


def _is_restricted(entry: Any, own: Any) -> bool:
    """Whether a quantity's range is a condition, and not one that follows from its formula."""
    if entry.fixed or not entry.is_continuous():
        return True
    return bool(entry.bounds != ((None, None) if own is None else own[entry.index()].bounds))


def _datum(keys: dict[str, str], symbol: str, values: dict[str | None, float]) -> Line:
    numbers = [f"{value:.6g}" for value in values.values()]
    if None in values:
        return keys.get(symbol, symbol), f"{symbol} = {numbers[0]}"
    listed = [f"{number} ({row})" for row, number in zip(values, numbers, strict=True)]
    is_shared = len(set(numbers)) == 1
    return keys.get(
        symbol, symbol
    ), f"{symbol}_i = {numbers[0] if is_shared else first_few(listed, _MOST_ROWS)}"


def _section(title: str, lines: list[Line]) -> str:
    width = min(max(len(label) for label, _ in lines), _LABEL_WIDTH)
    wrapped = (
        textwrap.fill(
            printable(text),
            _WIDTH,
            initial_indent=f"  {printable(label):{width}}  ",
            subsequent_indent=" " * (width + 8),
            break_on_hyphens=False,
        )
        for label, text in lines
    )
    return "\n".join([title, *wrapped])

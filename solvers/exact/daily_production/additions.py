"""A user's additions to the Pyomo model, as more rows, variables and costs for the daily search.

Each expression is a weighted sum of atoms. One of the model's own variables has its formula in
`Rules`, an added variable becomes a variable there, and so does any other atom: a term that is not
linear, or a stock by age. Such a variable w is free within the atom's range, which relaxes the
problem. Plans that meet the true constraints come from secants, w >= f(u) + g (v - u) at earlier
plans u, as in the cutting-plane method of Kelley (1960) where f is convex.
"""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from perishlot.formulations.common.instance import Floats
from perishlot.formulations.daily_production.linear import Affine, LinearModel
from perishlot.formulations.daily_production.rules import Rules
from perishlot.formulations.modelling.assembly import split_ratio
from perishlot.formulations.modelling.definitions import definitions, own_component
from perishlot.formulations.modelling.expressions import kind_of, value_or_none, variables_in
from perishlot.formulations.modelling.linear import LinearForm, linear_form, net
from perishlot.formulations.modelling.ranges import Ranges, bounds_of
from perishlot.solvers.extension.checking import Extension

Terms = dict[int, float]
"""Weights by the number of an atom. Atom 0 is the constant 1."""

# A secant spans this share of a real variable's value, and a rule that a plan has passed is
# tightened by this share of the excess.
_SPAN, _MARGIN = 0.01, 0.5
_OUTLINE = np.linspace(0.1, 1, 10).tolist()


class _Secant(NamedTuple):
    atom: int
    sign: int
    """1 if it lies below the atom, and -1 if above."""
    terms: Terms


class Additions:
    """`relaxed` is the instance's rules with all that the extension adds."""

    def __init__(self, rules: Rules, extension: Extension) -> None:
        self.relaxed, edits = rules, extension.edits
        self._atoms: list[Any] = [None]
        self._terms: dict[int, Terms] = {}
        """Of each variable or node that has been read, by `id`."""
        self._formulas = {id(variable): formula for variable, formula in edits.defined}
        self._formulas |= {id(each.variable): each.formula for each in edits.equations}
        self._unknowns = edits.unknowns
        self._opaque: list[int] = []
        """The atoms that are not linear, each after those within it."""
        self._secants: list[_Secant] = []

        # An equation whose variable is written out says no more than that variable's bounds.
        spent = {each.constraint.name for each in edits.equations}
        rows = [self._row(r.form, r.lb, r.ub) for r in edits.rows if r.name not in spent]
        rows += [
            self._row(linear_form(each.variable), *each.variable.bounds) for each in edits.equations
        ]
        self._rows = [terms for pair in rows for terms in pair]
        """Each is at most 0."""
        objective = linear_form(edits.objective.expr * (-1 if extension.maximises else 1))
        self._cost = self._read(objective) if extension.changes_objective else None
        for variable in edits.unknowns:
            self._atom(variable)
        self._values = self._add_atoms(extension.model)
        """By atom: its weights on `v`, and in the last column its constant."""
        self._add_rows(rules, self._rows)
        self._margins = np.zeros(len(self._rows))
        self.is_linear = not self._opaque
        self.is_bounded = True
        """If not, a term of the objective has no least value, and `relaxed` leaves it out."""
        if self._cost is not None:
            endless = [atom for atom in self._opaque if self._is_endless(atom)]
            self.is_bounded = not endless
            rules.cost = self._affine(
                {k: each for k, each in self._cost.items() if k not in endless}
            )

    def _row(self, form: LinearForm, low: float | None, high: float | None) -> list[Terms]:
        per: Terms = {0: 1.0}
        if (
            len(form.terms) == 1
            and (ratio := split_ratio(form.terms[0][0]))[0] is not form.terms[0][0]
        ):
            per = self._read(linear_form(ratio[1]))
            body = _combined(
                (form.terms[0][1], self._read(linear_form(ratio[0]))), (form.constant, per)
            )
        else:
            body = self._read(form)
        ends = ((-1, low), (1, high))
        return [
            _combined((sign, body), (-sign * end, per))
            for sign, end in ends
            if end is not None and math.isfinite(end)
        ]

    def _read(self, form: LinearForm) -> Terms:
        return _combined(
            (form.constant, {0: 1.0}), *((weight, self._atom(atom)) for atom, weight in form.terms)
        )

    def _atom(self, atom: Any) -> Terms:
        if (key := id(atom)) not in self._terms:
            if key in self._formulas:
                self._terms[key] = self._read(linear_form(self._formulas[key]))
                return self._terms[key]
            if kind_of(atom) != "variable":
                for variable in variables_in(atom):
                    self._atom(variable)
                self._opaque.append(len(self._atoms))
            self._terms[key] = {len(self._atoms): 1.0}
            self._atoms.append(atom)
        return self._terms[key]

    def _add_atoms(self, model: Any) -> Any:
        rules, unknowns = self.relaxed, set(map(id, self._unknowns))
        by_name, added = defaultdict(list), []
        for number, atom in enumerate(self._atoms[1:], 1):
            owner = atom.parent_component() if kind_of(atom) == "variable" else None
            name = (
                owner.local_name
                if owner is not None and owner is own_component(model, owner.local_name)
                else None
            )
            if name == "shipped" or name in rules.formulas:
                by_name[name].append(number)
            else:
                added.append(number)
                self._opaque += [number] * (owner is not None and id(atom) not in unknowns)
        parts = [([0], Affine.of(np.zeros(1, dtype=np.int64)) * 0 + 1)]
        parts += [
            (numbers, self._own(own_component(model, name), numbers))
            for name, numbers in by_name.items()
        ]

        ranges = (
            Ranges(
                {id(variable): formula for variable, formula in definitions(model)} | self._formulas
            )
            if self._opaque
            else None
        )
        atoms = [self._atoms[number] for number in added]
        ends = [
            bounds_of(atom) if ranges is None or id(atom) in unknowns else ranges.of(atom)
            for atom in atoms
        ]
        integer = [id(atom) in unknowns and atom.is_integer() for atom in atoms]
        parts.append(
            (
                added,
                variables := rules.add_variables(
                    (len(added),), [low for low, _ in ends], [high for _, high in ends], integer
                ),
            )
        )
        self._place = dict(zip(added, variables.places.tolist(), strict=True))

        width, entries = len(rules.lower), []
        for numbers, affine in parts:
            row, place, weight = affine.entries()
            entries += [
                (np.take(numbers, row), place, weight),
                (numbers, np.full(len(numbers), width), affine.constant),
            ]
        row, place, weight = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array(
            (weight, (row.astype(np.int64), place)), shape=(len(self._atoms), width + 1)
        )

    def _own(self, component: Any, numbers: list[int]) -> Affine:
        """The formulas of some entries of one of the model's own variables."""
        rules, atoms = self.relaxed, [self._atoms[number] for number in numbers]
        if component.local_name == "shipped":
            rows = {name: row for row, name in enumerate(rules.instance.subscripts("demand"))}
            return rules.shipped[
                *np.array([(rows[each.index()[:2]], *each.index()[2:]) for each in atoms]).T
            ]
        order = {id(each): place for place, each in enumerate(component.values())}
        formula = rules[component.local_name]
        formula = formula if formula.shape else formula[None]
        return formula[np.unravel_index([order[id(atom)] for atom in atoms], formula.shape)]

    def _matrix(self, rows: list[Terms]) -> Any:
        starts = np.cumsum([0, *map(len, rows)])
        atoms, weights = [k for row in rows for k in row], [w for row in rows for w in row.values()]
        shape = len(rows), len(self._atoms)
        return (
            sparse.csr_array(
                (weights, np.array(atoms, dtype=np.int64), starts), shape=shape, dtype=np.float64
            )
            @ self._values
        )

    def _affine(self, terms: Terms) -> Affine:
        weights = self._matrix([terms]).toarray()[0]
        place = np.flatnonzero(weights[:-1])
        return Affine(place, weights[place], np.asarray(weights[-1]))

    def _add_rows(self, model: LinearModel, rows: list[Terms]) -> None:
        matrix = self._matrix(rows)
        terms = matrix[:, :-1].tocoo()
        model.add_rows(terms.row, terms.col, terms.data, -matrix[:, [-1]].toarray().ravel())

    def _is_endless(self, atom: int) -> bool:
        weight, place = (self._cost or {}).get(atom, 0), self._place[atom]
        return bool(
            weight and np.isinf((self.relaxed.lower if weight > 0 else self.relaxed.upper)[place])
        )

    def variables_at(self, v: Floats) -> dict[str, float]:
        """The values of the added variables, by name."""
        free = (each for each in self._unknowns if id(each) not in self._formulas)
        return {each.name: float(v[self._place[min(self._terms[id(each)])]]) for each in free}

    def approximated(self, v: Floats) -> LinearModel | None:
        """The model with secants at this plan and at earlier ones. None if it adds nothing."""
        planned = self._values @ np.append(v[: self._values.shape[1] - 1], 1)
        true = planned.copy()
        for atom in self._opaque:
            if kind_of(self._atoms[atom]) != "variable":
                value = value_or_none(self._atoms[atom], self._known(atom, true))
                true[atom] = planned[atom] if value is None else value

        def at(terms: Terms) -> float:
            return float(sum(weight * true[atom] for atom, weight in terms.items()))

        nodes = {atom for atom in self._opaque if kind_of(self._atoms[atom]) != "variable"}
        excess = np.array([max(at(row), 0) * (not nodes.isdisjoint(row)) for row in self._rows])
        met = {each[:2] for each in self._secants}
        new = []
        for terms in (self._cost or {}, *(self._rows[row] for row in np.flatnonzero(excess))):
            points = {atom: self._known(atom, true) for atom in terms if atom in nodes}
            largest = max((abs(x) for each in points.values() for x in each.values()), default=0)
            for atom, point in points.items():
                sign = 1 if terms[atom] > 0 else -1
                is_off = sign * (true[atom] - planned[atom]) > _SPAN**2 * abs(true[atom])
                if is_off or ((atom, sign) not in met and self._is_endless(atom)):
                    new += self._secant(atom, sign, point)
                # A term of one real variable is first outlined over the range of its neighbours.
                if (atom, sign) not in met and len(point) == 1 and not self._is_whole(atom):
                    for share in _OUTLINE:
                        new += self._secant(atom, sign, dict.fromkeys(point, share * largest))
        if not (new or (excess.any() and met)):
            return None
        # A secant that cuts off this true value belongs to a function that is not convex.
        self._secants = [
            each
            for each in (*self._secants, *new)
            if each.sign * (at(each.terms) - true[each.atom]) <= _SPAN * abs(true[each.atom])
        ]
        model = self.relaxed.copy()
        rows = [
            _combined((sign, terms), (-sign, {atom: 1.0})) for atom, sign, terms in self._secants
        ]
        # Secants lie outside a convex rule, so a plan needs a margin to end inside it.
        self._margins = np.where(
            excess > 0, self._margins + _MARGIN * excess * bool(met), self._margins / 2
        )
        for row, margin in zip(self._rows, self._margins, strict=True):
            if margin and not any(self._is_whole(atom) for atom in nodes.intersection(row)):
                rows.append(_combined((1, row), (margin, {0: 1.0})))
        self._add_rows(model, rows)
        if self._cost is not None:
            model.cost = self._affine(self._cost)
        return model

    def _is_whole(self, atom: int) -> bool:
        return all(each.is_integer() for each in variables_in(self._atoms[atom]))

    def _known(self, atom: int, values: Floats) -> dict[int, float]:
        """The value of each variable within an atom, by `id`."""
        keys = map(id, variables_in(self._atoms[atom]))
        return {
            key: float(sum(weight * values[k] for k, weight in self._terms[key].items()))
            for key in keys
        }

    def _secant(self, atom: int, sign: int, point: dict[int, float]) -> list[_Secant]:
        """One through this point, or none if the atom has no value there."""
        if (value := value_or_none(node := self._atoms[atom], point)) is None:
            return []
        parts = [(value, {0: 1.0})]
        for key, variable in {id(each): each for each in variables_in(node)}.items():
            span = 1.0 if variable.is_integer() else _SPAN * abs(point[key]) or 1.0
            for step in (-span, span) if point[key] > 0 else (span, -span):
                if (there := value_or_none(node, point | {key: point[key] + step})) is not None:
                    slope = (there - value) / step
                    parts += [(slope, self._terms[key]), (-slope * point[key], {0: 1.0})]
                    break
        return [_Secant(atom, sign, _combined(*parts))]


def _combined(*parts: tuple[float, Terms]) -> Terms:
    total: Terms = defaultdict(float)
    for factor, terms in parts:
        for atom, weight in terms.items():
            total[atom] = net(total[atom], factor * weight)
    return total

"""Thousands of tiny linear programs at once, by the dual simplex method.

Each is: minimise cost.e over -1 <= e_i <= 1 with rows.e <= room. No solver library takes them
in bulk. Only multipliers come out, and any that are not negative give a valid bound.
"""

from typing import NamedTuple

import numpy as np

from perishlot.formulations.common.instance import Flags, Floats

_TOLERANCE = 1e-11


class Duals(NamedTuple):
    multipliers: Floats
    """Over programs and rows."""
    vertex: Floats
    """Over programs and decisions."""
    unbounded: Flags
    """Where the rows seem to contradict each other; the multipliers then add up to the proof."""


def solve_duals(cost: Floats, rows: Floats, room: Floats) -> Duals:
    """`cost` runs over programs and decisions; `rows` over programs, rows and decisions."""
    programs, count = cost.shape
    each, unit = np.arange(programs), np.eye(count)
    faces = np.broadcast_to(np.vstack([unit, -unit]), (programs, 2 * count, count))
    rows = np.concatenate([faces, rows], axis=1)
    room = np.hstack([np.ones((programs, 2 * count)), room])

    # Begin at the cheapest corner. `inverse` is that of the matrix of the rows in the basis.
    basis = np.arange(count) + count * (cost >= 0)
    inverse = unit * np.where(cost >= 0, -1.0, 1.0)[:, None, :]
    duals = np.zeros(room.shape)
    duals[each[:, None], basis] = np.abs(cost)
    unbounded = np.zeros(programs, dtype=bool)
    for _ in range(3 * count + 1):
        vertex = np.einsum("pij,pj->pi", inverse, room[each[:, None], basis])
        excess = np.einsum("pri,pi->pr", rows, vertex) - room
        live = np.flatnonzero((excess.max(axis=1) > _TOLERANCE) & ~unbounded)
        if not len(live):
            break
        entering = excess[live].argmax(axis=1)
        direction = np.einsum("pi,pij->pj", rows[live, entering], inverse[live])
        held = (live[:, None], basis[live])
        ratios = np.where(direction > _TOLERANCE, duals[held] / direction, np.inf)
        leaving, step = ratios.argmin(axis=1), ratios.min(axis=1)
        ray = np.isinf(step)
        unbounded[live[ray]], duals[live[ray]], step[ray] = True, 0, 1
        duals[held] -= step[:, None] * direction
        duals[live, entering] = step

        live, entering, leaving, direction = (a[~ray] for a in (live, entering, leaving, direction))
        column = inverse[live, :, leaving] / direction[np.arange(len(live)), leaving, None]
        inverse[live] -= column[:, :, None] * direction[:, None, :]
        inverse[live, :, leaving] = column
        basis[live, leaving] = entering
    multipliers = np.nan_to_num(duals[:, 2 * count :], posinf=0).clip(min=0)
    return Duals(multipliers, np.nan_to_num(vertex).clip(-1, 1), unbounded)

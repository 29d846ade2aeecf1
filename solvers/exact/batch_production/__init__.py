"""The exact search for batch production. docs/proofs/batch-production.md has the proof."""

from operator import attrgetter

from perishlot.base.deferred import deferred
from perishlot.solvers.exact import exact_search
from perishlot.solvers.method import Method

_EXACT = exact_search(
    __name__, "Branch and bound on the cycle, with one multiplier that separates the buyers."
)
_RESTAGGER = Method(
    name="restagger",
    kind="exact",
    model="batch-production",
    summary="Staggered instances: a plan and a bound under any extension, from unstaggered solves.",
    run=deferred("perishlot.solvers.staggering.restagger", "run"),
    reads_model=True,
    is_for=attrgetter("schedule.staggered"),
)

METHODS = (*_EXACT, _RESTAGGER)

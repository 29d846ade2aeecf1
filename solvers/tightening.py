"""What an exact search can tell a back end about where the optimum is not."""

from typing import Protocol

from perishlot.formulations.common.instance import Floats


class Tightening(Protocol):
    """Valid under any added constraint, for a model with a cycle and delivery counts."""

    def floors(self, shortest: Floats, longest: Floats) -> Floats:
        """A lower bound on the objective for each range of cycle times."""

    def counts(self, shortest: float, longest: float) -> tuple[Floats, Floats]:
        """Each row's fewest and most deliveries in any policy that beats the best so far."""

"""The method of Singh, Vaish and Singh (2014) for the three-echelon model."""

from perishlot.formulations.formulation import deferred
from perishlot.solvers.method import Method

METHODS = (
    Method(
        name="singh",
        model="three-echelon",
        summary="Raises the deliveries while the article's closed forms fall (Singh et al., 4).",
        run=deferred(f"{__name__}.singh", "run"),
    ),
)

"""The method of Singh, Vaish and Singh (2014) for the three-echelon model."""

from perishlot.solvers.heuristics import heuristics

METHODS = heuristics(
    __name__,
    {
        "singh": "Raises the deliveries while the article's closed forms fall (Singh et al., 4).",
    },
)

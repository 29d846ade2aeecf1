"""The one seam by which a result or a study reaches `presentation`, the layer above it."""

from perishlot.base.deferred import deferred

_SHOWING = "perishlot.presentation.showing"


class Answer:
    """Shows itself when it is printed, and in a notebook."""

    def __str__(self) -> str:
        return str(deferred(_SHOWING, "as_text")(self))

    def _repr_html_(self) -> str:
        return str(deferred(_SHOWING, "as_html")(self))

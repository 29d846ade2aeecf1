"""Branch and bound over boxes: a global search for any Pyomo model with a few decisions.

`search.run` is an exact method for such a model. docs/proofs/boxes.md argues for its bound.
"""

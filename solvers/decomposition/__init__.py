"""A global search for any model whose rows are linked by few sums, found in its Pyomo form.

`reading` and `separation` find the blocks, `elimination` settles a row's own variables, `blocks`
and `relaxation` bound them all at once, and `search` branches.
docs/proofs/decomposition.md has the bound.
"""

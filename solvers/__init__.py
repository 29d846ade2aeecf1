"""How a model is solved: back ends, exact searches, heuristics, and the one `solve`."""

"""General solvers, which work from the Pyomo model and so honour any extension."""

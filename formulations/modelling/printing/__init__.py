"""A model as it would be written on paper, derived from the Pyomo model itself."""

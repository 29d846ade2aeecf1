"""What a user adds to a Pyomo model: finding it, and checking policies against it."""

"""What each model is: its instance, exact evaluation, Pyomo MINLP and stock simulation.

Each model has the folder of its name, and `registry` lists them. Read a model's `instance` for
its data, then its `minlp` for the mathematics. Three folders hold what the models share:

    common      the `Formulation` seam, instances, limits and evaluations
    cyclic      the repeating cycle, its calendar, and the series for stock
    modelling   the Pyomo side of both
"""

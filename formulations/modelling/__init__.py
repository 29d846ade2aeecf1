"""The Pyomo side of what the models share. Only this and each `minlp.py` need Pyomo."""

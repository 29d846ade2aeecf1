"""What each model is: its instance, exact evaluation, Pyomo MINLP and stock simulation."""

"""What every model is made of: its instance, quantities, limits, evaluation and simulation."""

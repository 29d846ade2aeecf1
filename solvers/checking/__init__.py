"""Whether a policy stands: its exact price, its limits, and a simulation of it."""

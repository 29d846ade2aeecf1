"""Many solves at once: compare, sensitivity, frontier, batch and reproduce."""

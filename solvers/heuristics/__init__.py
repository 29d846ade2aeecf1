"""The publications' own methods, faithful to the source. Each model's folder defines METHODS."""

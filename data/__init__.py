"""Published instances and figures, with their sources."""

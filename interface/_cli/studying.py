"""The commands that solve one instance many times."""

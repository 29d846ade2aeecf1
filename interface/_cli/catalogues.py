"""The command that solves a folder of instances."""

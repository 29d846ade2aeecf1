"""Ipopt, with Bonmin for the integers, through casadi."""

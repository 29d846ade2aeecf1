"""Demand and stock as a planner keeps them in spreadsheets."""

"""Answers as tables, described once for the terminal, notebooks, spreadsheets and reports."""

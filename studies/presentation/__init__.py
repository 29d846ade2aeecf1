"""Studies as pages, for the terminal, notebooks, spreadsheets and reports."""

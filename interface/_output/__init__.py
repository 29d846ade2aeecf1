"""Tables, charts, reports and files."""

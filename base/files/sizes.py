"""The most that the readers take. Each is well above what a million buyers need."""

MOST_BYTES = 2**30
"""Of a file, and of all that a workbook unpacks to."""
MOST_ROWS = 2_000_000
MOST_CELLS = 50_000_000
MOST_VALUES = 100_000_000
"""Of a TOML or JSON file, which may be a result with all its limits."""
MOST_NESTING = 32
MOST_COMPRESSION = 200
"""Real workbooks unpack to between 5 and 30 times their size."""
MOST_COLUMNS = 16_384
"""As many as a spreadsheet has."""
HEADER_ROWS = 100
"""The header is among this many first rows that are not empty."""

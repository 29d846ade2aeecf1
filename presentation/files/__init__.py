"""An answer as a file, in each format that `save` writes."""

"""The charts themselves, each a function from an answer to a figure."""

"""Buyers or products from a table as people keep it, in a file or in memory."""

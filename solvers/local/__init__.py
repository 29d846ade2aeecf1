"""The local search with which `auto` finds a good policy early. No bound rests on it."""

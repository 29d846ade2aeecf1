"""The page of each kind of answer, described once for every medium."""

"""The page of a plan that runs day by day: what to do first, and the sheets for all days."""

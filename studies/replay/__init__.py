"""Plan again as time passes, and play real sales through the stock."""

"""What the models with a repeating cycle share: the calendar, and the series for stock."""

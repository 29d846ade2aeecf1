"""What a planner has on record, sales and waste, turned into the data of a model."""

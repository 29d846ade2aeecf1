"""The search for a daily plan, which `exact` and the planners' rules share."""

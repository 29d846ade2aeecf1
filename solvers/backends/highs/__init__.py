"""HiGHS, on the MILP that is left when the cycle time is fixed."""

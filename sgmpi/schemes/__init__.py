"""Ways to advance a state in time."""

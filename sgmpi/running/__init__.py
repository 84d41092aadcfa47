"""Taking a case through time: the one loop, and what a job stores and when it stops."""

"""Node values from files."""

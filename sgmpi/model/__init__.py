"""The equation on one block, with no time stepping."""

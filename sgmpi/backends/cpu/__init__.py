"""Compiled loops over one block, which take a Vector of neighbouring nodes at a time."""

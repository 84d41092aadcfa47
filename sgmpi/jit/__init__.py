"""Compiling loops with numba, caching them, and calling them from one another."""

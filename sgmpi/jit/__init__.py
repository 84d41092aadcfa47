"""Compiling loops with numba, caching them, and calling them from one another."""

BYTES = 128
"""Of a Vector: several registers on any processor, so that arithmetic does not wait on itself."""
LANES = BYTES // 8
"""The doubles in a Vector."""

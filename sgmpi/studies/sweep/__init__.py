"""Runs over parameter values, shared among the ranks and saved as they finish."""

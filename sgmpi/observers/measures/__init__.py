"""Evaluating formulas of the field, and reducing each to one number. Start at values.py."""

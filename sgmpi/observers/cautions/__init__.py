"""Warnings for a run that does not resolve its own solution. watch.py gathers them."""

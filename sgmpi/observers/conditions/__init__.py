"""Testing conditions, and sampling series, between compiled steps. Start at watch.py."""

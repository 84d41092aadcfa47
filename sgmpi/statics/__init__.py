"""States at rest: Newton's method, descent, modes and branches. Start with landscape.py."""

"""How the equation is solved. No I/O. `step.py` is the place to start reading."""

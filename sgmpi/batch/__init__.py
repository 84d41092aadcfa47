"""Many runs of one kind of 1D case, as one list of instructions. Start at code.py."""

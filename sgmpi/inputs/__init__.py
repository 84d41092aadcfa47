"""A case's values on one block of its grid, from formulas, arrays and earlier runs. No MPI."""

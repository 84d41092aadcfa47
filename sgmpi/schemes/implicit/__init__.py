"""The paper's energy-conserving step, its linear iteration, and the solvers within that."""

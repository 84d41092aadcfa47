"""What looks at a state as it advances: energy, errors, probes and progress."""

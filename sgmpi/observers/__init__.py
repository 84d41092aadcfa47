"""What looks at a state as it advances: energy, probes, measures, cautions, progress."""

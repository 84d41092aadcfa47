"""What surrounds a run: MPI, the libraries, the host's memory, signals and the clock."""

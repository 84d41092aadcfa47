"""What a run leaves behind. Knows only cases and plain arrays, and starts no MPI."""

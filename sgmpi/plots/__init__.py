"""Pictures of results files and of studies' tables. Needs no display, and starts no MPI."""

"""The functions and the class for users' programs. MPI starts when they are first used."""

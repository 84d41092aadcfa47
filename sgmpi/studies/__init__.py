"""Studies: each is several runs and a table. Start PETSc before importing one."""

"""Node values from files and from memory.

`files` picks the format's reader. That gives a Lattice or Points (`data`), with any coordinates
that the file has, or one for each of a stack's `layers`. Then `placing` puts them on the grid.
"""

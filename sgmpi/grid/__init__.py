"""The nodes: their split among the ranks, their place in memory, and the ghost exchange."""

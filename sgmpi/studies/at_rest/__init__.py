"""The commands `static` and `branch`: which ranks take which state, and the table of branches."""

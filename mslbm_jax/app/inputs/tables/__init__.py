"""Second: cells as a table, and what its rows and columns are."""

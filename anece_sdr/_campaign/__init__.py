"""Many recordings or many runs, gathered into one table."""

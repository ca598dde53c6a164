"""Signs that a column is not what the user takes it for."""

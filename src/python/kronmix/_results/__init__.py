"""A fit's own state, on which all inference works, and the columns of its tables."""

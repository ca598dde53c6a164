"""The covariance parameters: their tables, matrices, shares and mean squares."""

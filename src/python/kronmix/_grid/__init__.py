"""The linear functions behind a table of marginal means."""

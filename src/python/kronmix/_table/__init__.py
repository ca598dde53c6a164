"""Columns of any kind of table, as factors and covariates."""

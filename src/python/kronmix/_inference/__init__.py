"""Tests, estimates and predictions of the fixed and random effects."""

"""Tests, estimates and predictions, computed from the plain results of a fit."""

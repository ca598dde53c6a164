"""Whole studies built on models and fits: simulation studies, power, and bootstrap tests."""

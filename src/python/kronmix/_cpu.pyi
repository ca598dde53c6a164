"""Refuses, on import, a CPU that lacks the instructions the core was built for."""

"""Seeded randomized plans, each with its run sheet, skeleton analysis of variance and formula."""

from kronmix.design._layouts import (
    completely_randomized,
    factorial,
    latin_square,
    nested,
    randomized_blocks,
    repeated_measures,
    split_plot,
    split_split_plot,
)
from kronmix.design._plan import Plan

__all__ = [
    "Plan",
    "completely_randomized",
    "factorial",
    "latin_square",
    "nested",
    "randomized_blocks",
    "repeated_measures",
    "split_plot",
    "split_split_plot",
]

"""The parser of formulas and residual structures. Nothing here sees the data or runs any code."""

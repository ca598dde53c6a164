"""From formulas and tables to the arrays that the core takes."""

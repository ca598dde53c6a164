"""What follows from the design alone: estimable functions, codings and design-based df."""

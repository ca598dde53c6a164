"""Many responses on one design: drawing them, fitting them, and summing up."""

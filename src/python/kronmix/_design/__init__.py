"""A model's fixed, random and residual terms, as the core takes them."""

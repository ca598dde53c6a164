"""What may be wrong with a fit: its warnings, and tests of its residuals."""

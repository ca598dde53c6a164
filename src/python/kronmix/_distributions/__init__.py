"""Tail areas and critical values, for one test or a family of them."""

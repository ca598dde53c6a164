"""The index of a table or Series whose labels are text."""

from kronmix._indexes import text_index

__all__ = ["text_index"]

"""Reading tables as people save them."""

from kronmix._io.table import read_table

__all__ = ["read_table"]

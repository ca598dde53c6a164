"""Jobs that carry a design to other processes."""

from functools import cached_property
from typing import Any

from kronmix import _storage
from kronmix._design.design import Design


class OnDesign:
    """A job whose pickle holds its design as plain data, and none of its cached properties."""

    design: Design

    def __getstate__(self) -> dict[str, Any]:
        kept = {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }
        return kept | {"design": _storage.dump_design(self.design)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, design=_storage.load_design(state["design"]))


class Stored:
    """A result whose attributes are all plain data, and whose pickle states its version."""

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _storage.VERSION, "fields": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        _storage.check_version(state)
        vars(self).update(state["fields"])

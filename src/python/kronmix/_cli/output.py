"""Results as JSON, and as a page of HTML."""

import json
import math
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62em; margin: 2em auto;
       padding: 0 1em; }
h1 { font-size: 1.3em; overflow-wrap: anywhere; }
h4 { margin: 1.8em 0 0.4em; color: #1f4e79; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15em 0.8em; }
thead th { border-bottom: 1px solid #888; }
tbody tr:nth-child(even) { background: #f3f5f7; }
"""


def as_json(results: dict[str, Any]) -> str:
    """Return strict JSON: a table is a list of rows, and a number that is not finite is null."""
    return json.dumps(_plain(results), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, pd.DataFrame):
        labelled = any(name is not None for name in value.index.names)
        return _plain(_with_labels(value) if labelled else value.to_dict("records"))
    if isinstance(value, dict | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _with_labels(table: pd.DataFrame) -> list[Any]:
    """Return rows with their labels. A factor named like a column, say `t`, becomes `t_`."""
    keys = [f"{name}_" if name in table.columns else name for name in table.index.names]
    return table.reset_index(names=keys).to_dict("records")


def as_page(title: str, body: str) -> str:
    """Wrap a fragment of HTML in a page that needs no other file and runs no script."""
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}\n</body>\n</html>\n"
    )

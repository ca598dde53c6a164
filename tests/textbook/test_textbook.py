"""Published SAS output, as the TOML files beside this one record it.

A case has a `fit` and checks. A check's `of` is an expression, and `is` its value: a CSV table,
whose rows are found by `keys` or else taken in order, or a list of values. A number must match to
a unit of its last printed digit, or within `rtol` or `atol`. `<.0001` is a bound, and an empty
cell is not checked.
"""

import csv
import math
import tomllib
from decimal import Decimal
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronmix as km

FILES = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parent.glob("*.toml"))
}
CHECKS = [
    pytest.param(name, i, check, id=f"{name}-{case['id']}-{j}")
    for name, content in FILES.items()
    for i, case in enumerate(content["case"])
    for j, check in enumerate(case["check"])
]

# Cases state for themselves whether a fit is singular.
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")


@cache
def namespace(name, place):
    case = FILES[name]["case"][place]
    data = km.datasets.load(Path(case.get("data") or FILES[name]["data"]).stem)
    names = {"km": km, "np": np, "pd": pd, "d": data}
    exec(case.get("setup", ""), names)
    names["fit"] = eval(case.get("fit", "None"), names)
    return names


def agrees(value, printed, check):
    if isinstance(value, str | bool | np.bool_):
        return str(value) == printed
    if printed == "nan":
        return math.isnan(value)
    if printed[0] in "<>":
        return value < float(printed[1:]) if printed[0] == "<" else value > float(printed[1:])
    digits = Decimal(printed).as_tuple().exponent
    unit = 10.0**digits if digits else 0.005
    slack = max(unit, check.get("atol", 0), check.get("rtol", 0) * abs(float(printed)))
    return abs(value - float(printed)) <= slack


def table_cells(table, heading, rows, keys):
    """Yield the place, value and printed text of each cell."""
    records = table.reset_index().to_dict("records")
    for place, row in enumerate(rows):
        printed = dict(zip(heading, row, strict=True))
        found = [each for each in records if all(str(each[key]) == printed[key] for key in keys)]
        (record,) = found if keys else [records[place]]
        for column in printed.keys() - keys:
            yield (row[: len(keys)] or place, column), record[column], printed[column]


@pytest.mark.parametrize(("name", "place", "check"), CHECKS)
def test_published_figure(name, place, check):
    names = namespace(name, place)
    if "raises" in check:
        with pytest.raises(getattr(km, check["raises"])):
            eval(check["of"], names)
        return
    result = eval(check["of"], names)
    rows = [[cell.strip() for cell in row] for row in csv.reader(check["is"].strip().splitlines())]
    if isinstance(result, pd.DataFrame) and rows[0][0][:1].isalpha():
        cells = table_cells(result, rows[0], rows[1:], check.get("keys", []))
    else:
        printed = [cell for row in rows for cell in row]
        values = np.asarray(result, dtype=object).ravel()
        cells = zip(range(len(printed)), values, printed, strict=True)
    assert [cell for cell in cells if cell[2] and not agrees(cell[1], cell[2], check)] == []


def test_every_data_set_loads_and_has_a_source():
    for name in km.datasets.names():
        assert len(km.datasets.load(name)) >= 10
        assert km.datasets.describe(name)
    with pytest.raises(km.DataError, match="did you mean 'dogs'"):
        km.datasets.load("dog")

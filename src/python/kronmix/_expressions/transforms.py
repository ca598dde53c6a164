"""The functions that a formula has beside formulaic's: `days`, and those that R users expect."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_transform

from kronmix._messages import listed
from kronmix._table import times
from kronmix._table.adapter import as_column
from kronmix._table.variables import Factor, as_factor, as_floats, is_numeric
from kronmix._types import Labels

State = dict[str, Any]  # what a transform learnt from the data of the fit, as plain data


def _coded(values: Any) -> Factor:
    return as_factor(str(getattr(values, "name", "the factor")), as_column(values))


def _categories(coded: Factor, levels: Any, ordered: bool = False) -> "pd.Series[Any]":
    """Return a categorical Series of the factor's rows, with these names for its levels."""
    return pd.Series(pd.Categorical.from_codes(coded.codes, pd.Index(levels), ordered))


@stateful_transform  # type: ignore[untyped-decorator]
def factor(
    values: Any, levels: Any = None, labels: Any = None, ordered: bool = False, *, _state: State
) -> "pd.Series[Any]":
    """Make a factor, with its levels in a stated order or under new names."""
    coded = _coded(values)
    if levels is None and labels is not None:
        levels = _state.setdefault("levels", coded.labels)
    if levels is not None:
        levels = pd.Index(levels)
        places = Factor(coded.name, coded.codes, levels).match(coded.levels)
        if (places < 0).any():
            raise ValueError(f"levels= leaves out {listed(coded.levels[places < 0])}")
        coded = Factor(coded.name, np.append(places, -1).astype(np.int32)[coded.codes], levels)
    return _categories(coded, coded.levels if labels is None else labels, ordered)


@stateful_transform  # type: ignore[untyped-decorator]
def ordered(values: Any, levels: Any = None, labels: Any = None, *, _state: State) -> Any:
    """Make a factor whose levels are declared to be in order."""
    return factor(values, levels, labels, True, _state=_state)


@stateful_transform  # type: ignore[untyped-decorator]
def relevel(values: Any, ref: Any, _state: State) -> "pd.Series[Any]":
    """Make a factor whose first level, the reference, is `ref`."""
    coded = _coded(values)
    if not _state or coded.match(pd.Index([ref]))[0] >= 0:  # new data may lack the level
        first = coded.level(ref)
        coded = coded.in_order(np.argsort(np.arange(len(coded.levels)) != first, kind="stable"))
    _state["fitted"] = True
    return _categories(coded, coded.levels)


@stateful_transform  # type: ignore[untyped-decorator]
def as_date(values: Any, format: str | None = None, *, _state: State) -> Any:
    """Read text as dates: by `format`, or in the one way that all the data of the fit allow."""
    if isinstance(values, str):
        return pd.to_datetime(values, format=format or "ISO8601")
    if (typed := times.as_times(as_column(values))) is not None:
        return pd.Series(typed)
    coded = _coded(values)
    form = format or _state.get("format")
    if form is None:
        forms = list(times.readings_as_dates(coded.labels))
        if len(forms) != 1:
            raise ValueError(
                f"{listed(coded.labels, 3)} cannot be read as dates in one way only. Give the "
                "format, as in as.Date(x, format='%d/%m/%Y')"
            )
        form = _state["format"] = forms[0]
    dates = pd.to_datetime(coded.labels, format=form, utc=True).tz_localize(None)
    return pd.Series(dates.array.take(coded.codes, allow_fill=True))


@stateful_transform  # type: ignore[untyped-decorator]
def days(values: Any, _state: State) -> Any:
    """Count a duration in days, or dates as the days since the first in the data of the fit."""
    if is_numeric(as_column(values)):
        return values
    read: Labels = pd.Index(as_date(values, _state=_state))
    if "origin" not in _state:
        _state["origin"] = times.dump_time(times.origin_of(read))
    return pd.Series(times.days_since(times.load_time(_state["origin"]), read))


def counted(values: Any) -> bool:
    """Return whether `days` has anything to do to these values."""
    return np.ndim(values) == 1 and times.as_times(as_column(values)) is not None


@stateful_transform  # type: ignore[untyped-decorator]
def as_numeric(values: Any, _state: State) -> "pd.Series[float]":
    """Convert as R does: a factor to 1, 2, 3, ..., and a date to the days since 1970."""
    column = as_column(values)
    if is_numeric(column) or column.dtype.kind == "b":
        return pd.Series(as_floats(column))
    coded = _coded(values)
    if (dates := coded.times()) is not None:
        origin = pd.Timedelta(0) if dates.dtype.kind == "m" else pd.Timestamp(0)
        numbers = times.days_since(origin, dates)
    elif coded.declared:
        if coded.numbers() is not None:
            raise ValueError(
                "R would give the places of these categories, not their values. Write "
                "x.astype(float) for the values, or x.cat.codes for the places"
            )
        fitted = pd.Index(_state.setdefault("levels", coded.labels))
        places = fitted.get_indexer(pd.Index(coded.labels))
        numbers = np.where(places < 0, np.nan, places + 1.0)
    else:
        numbers = coded.levels.to_numpy().astype(np.float64)
    return pd.Series(np.append(numbers, np.nan)[coded.codes])


@stateful_transform  # type: ignore[untyped-decorator]
def as_integer(values: Any, _state: State) -> Any:
    """Convert as `as_numeric` does, and drop any fraction."""
    return np.trunc(as_numeric(values, _state=_state))


@stateful_transform  # type: ignore[untyped-decorator]
def ns(
    values: Any, df: int = 1, knots: Sequence[float] | None = None, *, _state: State
) -> dict[int, Any]:
    """Return a basis of R's natural cubic spline, whose knots are at quantiles unless given."""
    x = as_floats(as_column(values))
    if not _state:
        inner = np.nanquantile(x, np.arange(1, df) / df) if knots is None else np.sort(knots)
        _state["knots"] = [float(np.nanmin(x)), *np.ravel(inner).tolist(), float(np.nanmax(x))]
    first, *_, last = _state["knots"]
    ends = (np.array(_state["knots"]) - first) / (last - first)
    if (np.diff(ends) <= 0).any():
        raise ValueError("the knots must differ, and lie within the data; ask for fewer")
    x = (x - first) / (last - first)
    # Hastie, Tibshirani and Friedman (2009), equations 5.4 and 5.5.
    cubics = [
        (np.maximum(x - knot, 0) ** 3 - np.maximum(x - 1, 0) ** 3) / (1 - knot)
        for knot in ends[:-1]
    ]
    return dict(enumerate([x, *(each - cubics[-1] for each in cubics[:-1])], 1))


def ifelse(test: Any, yes: Any, no: Any) -> "pd.Series[Any]":
    """Choose between two values, row by row."""
    choices = [np.asarray(each) for each in (yes, no)]
    if not all(each.dtype.kind in "biuf" for each in choices):
        choices = [np.asarray(each, dtype=object) for each in (yes, no)]
    return pd.Series(np.where(test, *choices)).infer_objects()


def cut(values: Any, breaks: Any, labels: Any = None, right: bool = True) -> Any:
    """Make a factor of the intervals between `breaks`."""
    return pd.cut(values, breaks, right, labels).cat.rename_categories(str)


def interaction(*factors: Any) -> "pd.Series[Any]":
    """Make a factor of the combinations of levels, labelled as in "a.b"."""
    columns = [np.array([*each.labels, None])[each.codes] for each in map(_coded, factors)]
    labels = pd.DataFrame(dict(enumerate(columns)))
    return labels[0].str.cat(labels.iloc[:, 1:], sep=".")


def log(values: Any, base: float | None = None) -> Any:
    """Return the logarithm, by default the natural one."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


CONSTANTS = {"TRUE": True, "FALSE": False, "NA": np.nan, "Inf": np.inf, "pi": np.pi}

FUNCTIONS: dict[str, Any] = {
    **{each.__name__: each for each in (as_date, as_integer, as_numeric, cut, days, factor)},
    **{each.__name__: each for each in (ifelse, interaction, log, ns, ordered, relevel)},
    **{name: getattr(np, name) for name in ("cos", "expm1", "floor", "log1p", "sign", "sin")},
    **{name: getattr(np, name) for name in ("sqrt", "tan", "tanh")},
    "asin": np.arcsin,
    "atan": np.arctan,
    "c": lambda *values: list(values),
    "ceiling": np.ceil,
    "droplevels": lambda values: factor(values).cat.remove_unused_categories(),
    "is_in": lambda values, choices: pd.Series(values).isin(choices),
    "is_na": pd.isna,
    "mean": np.nanmean,
    "median": np.nanmedian,
    "pmax": np.maximum,
    "pmin": np.minimum,
    "quantile": np.nanquantile,
    "sd": lambda values: np.nanstd(values, ddof=1),
}

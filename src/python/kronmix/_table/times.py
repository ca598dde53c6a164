"""Dates and durations, which count as days."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta, timezone
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from kronmix._errors import DataError
from kronmix._table.adapter import Column
from kronmix._types import Floats, Labels

_DAY = pd.Timedelta(days=1)
_CLOCK = r"[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?"
_ISO = re.compile(rf"\d{{4}}-\d\d-\d\d({_CLOCK})?|(19|20)\d\d-\d\d")
_DAYS = (
    *(f"%Y{mark}%m{mark}%d" for mark in "-/."),
    *(
        mark.join([*pair, year])
        for year in ("%Y", "%y")
        for mark in "/.-"
        for pair in (("%d", "%m"), ("%m", "%d"))
    ),
    *(mark.join(["%d", "%b", year]) for year in ("%Y", "%y") for mark in ("", "-", " ")),
    *("%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y"),
)
_FORMATS = (
    *(day + clock for clock in ("", " %H:%M", " %H:%M:%S") for day in _DAYS),
    *("%b %Y", "%B %Y", "%b-%Y", "%b%Y", "%m/%Y", "%Y/%m"),
)


def as_times(column: Column) -> Labels | None:
    """Return a column of dates or durations as a DatetimeIndex or TimedeltaIndex; else None."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp()
    kind = column.dtype.kind
    if kind == "O" and not isinstance(column.dtype, pd.StringDtype):
        if len(column) and isinstance(column[0], str):  # spare a column of text the search
            return None
        held = pd.api.types.infer_dtype(column)
        kind = {"date": "M", "datetime": "M", "timedelta": "m"}.get(held.removesuffix("64"), "O")
    if kind not in "mM":
        return None
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.__arrow_array__().to_pandas().array
    if kind == "m":
        return pd.TimedeltaIndex(column)
    try:
        return pd.DatetimeIndex(column)
    except ValueError:  # several time zones
        return pd.DatetimeIndex(pd.to_datetime(np.asarray(column), utc=True))


def are_typed(column: Column) -> bool:
    """Return whether a column is a covariate in days, unless declared. Periods are levels."""
    return not isinstance(column.dtype, pd.PeriodDtype) and as_times(column) is not None


def origin_of(times: Labels) -> Any:
    """Return the time that counts as day 0: the first date, or no duration."""
    if isinstance(times, pd.TimedeltaIndex):
        return pd.Timedelta(0).as_unit(times.unit)
    return times.min()


def days_since(origin: Any, times: Labels) -> Floats:
    """Return the days from `origin`. A date that names no time zone is in the origin's."""
    if isinstance(times, pd.DatetimeIndex) and origin is not pd.NaT and times.tz != origin.tz:
        times = times.tz_localize(origin.tz) if times.tz is None else times
        times = times.tz_localize(None) if origin.tz is None else times.tz_convert(origin.tz)
    return np.array((times - origin) / _DAY, dtype=np.float64)


def after_days(origin: Any, days: Floats) -> Labels:
    """Return the times that are these days from `origin`, in its zone and with its unit."""
    finest = "us" if origin.unit == "ns" else origin.unit  # which days in a float can tell apart
    times: Labels = origin + pd.to_timedelta(days, unit="D").round(finest).as_unit(origin.unit)
    return times


def read_like(origin: Any, column: Column, name: str) -> Labels:
    """Read new values, which may be ISO text, of a column of dates or durations."""
    is_duration = isinstance(origin, pd.Timedelta)
    times = as_times(column)
    if times is None and column.dtype.kind not in "iufb":
        times = parse_times(np.asarray(column, dtype=object), is_duration)
    if times is None or (times.dtype.kind == "m") != is_duration:
        kind = "durations, such as '36h'" if is_duration else "dates, such as '2024-01-31'"
        raise DataError(f"{name!r} must be {kind}, as it was in the fit")
    return times


def parse_times(values: Any, is_duration: bool) -> Labels | None:
    """Read values that may be text as durations, or as dates with the year first."""
    try:
        if is_duration:
            return pd.TimedeltaIndex(pd.to_timedelta(values))
        return pd.DatetimeIndex(pd.to_datetime(values, format="ISO8601"))
    except (ValueError, TypeError):
        return None


def readings_as_dates(labels: Sequence[str]) -> dict[str, Labels]:
    """Return each distinct way to read all the labels as dates, by format. 01/02/2024 has two."""
    if not labels:
        return {}
    if all(map(_ISO.fullmatch, labels)):
        dates = pd.to_datetime(list(labels), format="ISO8601", errors="coerce", utc=True)
        return {} if dates.hasnans else {"ISO8601": dates.tz_localize(None)}
    readings: dict[str, Labels] = {}
    similar = _formats_by_shape().get(_shape(labels[0]), [])
    for form in filter(lambda form: _has_format(labels[0], form), similar):
        dates = pd.to_datetime(list(labels), format=form, errors="coerce")
        if not dates.hasnans and not any(map(dates.equals, readings.values())):
            readings[form] = dates
    return readings


def _shape(label: str) -> str:
    """Return "0-a-0" for "12-Mar-2024": a quick way to rule most formats out."""
    return re.sub(r"\d+", "0", re.sub("[A-Za-z]+", "a", label))


@cache
def _formats_by_shape() -> dict[str, list[str]]:
    formats: dict[str, list[str]] = {}
    for form in _FORMATS:
        formats.setdefault(_shape(datetime(2000, 1, 1).strftime(form)), []).append(form)
    return formats


def _has_format(label: str, form: str) -> bool:
    try:
        datetime.strptime(label, form)
    except ValueError:
        return False
    return True


def zone_name(zone: Any) -> str:
    """Return a name by which pandas finds a time zone again, or else "UTC"."""
    name = str(zone)
    if path := re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", name):  # one of dateutil's
        name = f"dateutil/{path[1]}"
    elif fixed := re.fullmatch(r"(?:tzoffset\(.*, |pytz.FixedOffset\()(-?\d+)\)", name):
        unit = "minutes" if name.startswith("pytz") else "seconds"
        name = str(timezone(timedelta(**{unit: int(fixed[1])})))
    try:
        return name if pd.Timestamp(0, tz=name).tz else "UTC"
    except (KeyError, ValueError, TypeError):
        return "UTC"


def dump_time(time: Any) -> dict[str, Any]:
    """Return a date or a duration as plain data."""
    if isinstance(time, timedelta):
        return {"duration": pd.Timedelta(time).to_timedelta64()}
    if type(time) is date:
        return {"day": time.isoformat()}
    stamp = pd.Timestamp(time)
    zone = zone_name(stamp.tzinfo) if stamp.tzinfo else None
    return {"date": stamp.to_datetime64(), "zone": zone}


def load_time(state: dict[str, Any]) -> Any:
    """Rebuild a time from `dump_time`."""
    if "duration" in state:
        return pd.Timedelta(state["duration"])
    if "day" in state:
        return date.fromisoformat(state["day"])
    stamp = pd.Timestamp(state["date"])
    return stamp.tz_localize("UTC").tz_convert(state["zone"]) if state["zone"] else stamp


def shown(time: Any) -> str:
    """Return a date without a midnight, and anything else as it prints."""
    return str(time).removesuffix(" 00:00:00")

"""Time zones, and times as whole microseconds since 1970: in UTC if there is a zone, else as written."""

import difflib
import re
import zoneinfo
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp.errors import InputError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEARS = (1900, 2200)  # any other is a typing error

_EPOCH = datetime(1970, 1, 1)
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", re.I)
# Abbreviations with one meaning. CST and IST have several.
NAMED_OFFSETS_H = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8, "HST": -10},
}


def parse_offset(text: str) -> timedelta | None:
    """The offset from UTC that text such as "Z", "+01:00", "UTC-7" or "CEST" names."""
    if text.upper() in NAMED_OFFSETS_H:
        return timedelta(hours=NAMED_OFFSETS_H[text.upper()])
    if (match := _OFFSET.fullmatch(text)) and int(match[2]) < 24:
        return int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return None


def find_zone(name: Any) -> tzinfo | None:
    """The zone for a name such as "Europe/Berlin", or for a fixed offset such as "+10:00"."""
    if isinstance(name, tzinfo) and isinstance(key := getattr(name, "zone", None), str):
        name = key  # a zone of pytz, which gives a datetime the wrong offset unless it localises that itself
    if name is None or isinstance(name, tzinfo):
        return name
    if isinstance(name, str) and _OFFSET.fullmatch(name) and (offset := parse_offset(name)) is not None:
        return timezone(offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, TypeError, OSError):
        known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if str(name).lower() in known:
        return zoneinfo.ZoneInfo(known[name.lower()])
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    example = known[nearest[0]] if nearest else "Europe/Berlin"
    raise InputError(f"timezone is {name!r}. Give a name such as {example!r}, or an offset such as '+10:00'.")


def standard_time(zone: tzinfo, year: int) -> tzinfo:
    """The zone's offset in winter, kept all year."""
    offsets = (datetime(year, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7))
    return timezone(min(offsets))


def changing_days(dates: Ints, zone: tzinfo | None) -> list[tuple[int, int, int]]:
    """Those of `dates` on which the clock changes, each with the instants at which it begins and ends."""
    if zone is None:
        return []
    begins, ends = (midnights(dates + later, zone) for later in (0, DAY))
    changing = ends - begins != DAY
    return list(zip(dates[changing], begins[changing], ends[changing], strict=True))


def midnights(dates: Ints, zone: tzinfo) -> Ints:
    """The instants at which days begin."""
    first = np.ones(len(dates), dtype=bool)
    return from_index(to_index(dates, None).tz_localize(zone, ambiguous=first, nonexistent="shift_forward"))


def to_datetime(name: str, value: Any) -> datetime:
    """A datetime, a date or ISO text as a plain datetime."""
    try:
        if isinstance(value, np.datetime64):
            value = str(value.astype("datetime64[us]"))
        if isinstance(value, str):
            return datetime.fromisoformat(value.strip())
        if isinstance(value, datetime):
            return datetime.combine(value.date(), value.timetz())
        if isinstance(value, date):
            return datetime(value.year, value.month, value.day)
    except ValueError:
        pass
    raise InputError(f"{name} is {value!r}. Give a time like '2024-06-01T00:00' or '2024-06-01T00:00+02:00'.")


def to_instant(name: str, value: Any, zone: tzinfo | None) -> int:
    """A time that the user gave. Without an offset it is on the clock of `zone`."""
    time = to_datetime(name, value)
    if not YEARS[0] <= time.year <= YEARS[1]:
        raise InputError(f"{name} is in the year {time.year}. Give one from {YEARS[0]} to {YEARS[1]}.")
    if zone is None:
        if time.tzinfo is not None:
            raise InputError(f"{name} has a UTC offset but the file's times have none. Set timezone.")
        return (time - _EPOCH) // timedelta(microseconds=1)
    if time.tzinfo is None:
        time = time.replace(tzinfo=find_zone(zone))
        if time.utcoffset() != time.replace(fold=1 - time.fold).utcoffset():
            raise InputError(f"{name} is {value}, which the clock skips or repeats. Add its UTC offset.")
    return (time - _EPOCH.replace(tzinfo=UTC)) // timedelta(microseconds=1)


def from_instant(instant: int, zone: tzinfo | None) -> datetime:
    time = _EPOCH + timedelta(microseconds=int(instant))
    return time if zone is None else time.replace(tzinfo=UTC).astimezone(zone)


def to_index(instants: Ints, zone: tzinfo | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(instants.astype("datetime64[us]"), name="time")
    return index if zone is None else index.tz_localize(UTC).tz_convert(zone)


def from_index(index: Any) -> Ints:
    return pd.DatetimeIndex(index).as_unit("us").asi8.copy()


def step_edges(first: int, step_h: Floats) -> Ints:
    """The N + 1 edges of steps that begin at `first`."""
    return first + np.r_[0, np.cumsum(np.rint(step_h * HOUR).astype(np.int64))]


def show(instant: int, zone: tzinfo | None) -> str:
    return from_instant(instant, zone).isoformat(" ", "seconds" if instant % MINUTE else "minutes")


def show_length(length: int) -> str:
    unit, size = ("h", HOUR) if length >= HOUR else ("min", MINUTE) if length >= MINUTE else ("s", SECOND)
    return f"{length / size:.6g} {unit}"

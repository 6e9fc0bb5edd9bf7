"""NEM12, in which Australian meters' interval data comes."""

import re
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from ivqnlp.errors import InputError
from ivqnlp.io.series.series_table import SeriesTable, zone_title
from ivqnlp.io.tables.dialect import COMMENT, split

_BEGINS = re.compile(r'^"?(?:100"?([,;\t]) *"?NEM1[23]|200"?([,;\t]).*\n"?300"?\2 *"?\d{8})', re.I | re.M)
_HEAD_CHARACTERS = 2000  # a title may stand above the first record
_UNITS = {unit.lower(): unit for unit in ("Wh", "kWh", "MWh", "W", "kW", "MW")}
_QUALITY = re.compile(r"[AEFNSV]\d*")


class _Channel(NamedTuple):
    nmi: str
    name: str
    minutes: int


class _Day(NamedTuple):
    line: int
    channel: _Channel
    date: datetime
    values: list[str]


def parse_nem12(source: str, text: str) -> SeriesTable | None:
    """Record 200 opens a channel, 300 holds a day of it, and 400 gives the quality of a part of that day."""
    if not (begins := _BEGINS.search(text, 0, _HEAD_CHARACTERS)):
        return None
    if "NEM13" in begins[0].upper():
        raise InputError(f"{source} is NEM13, which has no intervals. Ask for the meter's NEM12 file.")
    days: list[_Day] = []
    channel, records = None, COMMENT.sub("", text[begins.start() :]).split("\n")
    for line, content in enumerate(records, start=text.count("\n", 0, begins.start()) + 1):
        kind, *fields = split(content, begins[1] or begins[2]) or [""]
        try:
            if kind == "200":
                channel = _channel(fields)
            elif kind == "300" and channel:
                days.append(_day(line, channel, fields))
            elif kind == "400" and days:
                _blank_null_part(days[-1], fields)
            elif kind not in ("100", "500", "900") and (kind or any(fields)):
                raise InputError(f"{content[:20]!r} is no NEM12 record that can stand here.")
        except InputError as error:
            raise InputError(f"{source}, line {line}: {error} Mend it, or get the file again.") from None
    if not days:
        raise InputError(f"{source} is a NEM12 file with no readings. Ask for another period.")
    # The market keeps UTC+10 all year in every state. Western Power is outside it, and keeps its own time.
    return _table(source, days, 8 if "WPNTK" in records[0] else 10)


def _channel(fields: list[str]) -> _Channel:
    nmi, _, _, suffix, _, _, unit, minutes = (fields + [""] * 8)[:8]
    if not (minutes.isdecimal() and 0 < int(minutes) <= 60 and 60 % int(minutes) == 0):
        raise InputError(f"the interval's length is {minutes!r}, and not minutes that divide an hour.")
    return _Channel(nmi, f"{suffix} [{_UNITS.get(unit.lower(), unit)}]", int(minutes))


def _day(line: int, channel: _Channel, fields: list[str]) -> _Day:
    count = 1440 // channel.minutes
    flag = next((at for at, field in enumerate(fields) if _QUALITY.fullmatch(field)), len(fields))
    if flag != count + 1:
        raise InputError(f"the day has {max(flag - 1, 0)} values, but {channel.minutes} min need {count}.")
    try:
        date = datetime.strptime(fields[0], "%Y%m%d")
    except ValueError:
        raise InputError(f"{fields[0]!r} is not a date like 20240601.") from None
    is_null = fields[flag : flag + 1] == ["N"]
    return _Day(line, channel, date, [""] * count if is_null else fields[1:flag])


def _blank_null_part(day: _Day, fields: list[str]) -> None:
    """Quality N means that nothing was measured, although zeros are written."""
    first, last, quality = (fields + [""] * 3)[:3]
    if not (first.isdecimal() and last.isdecimal() and 1 <= int(first) <= int(last) <= len(day.values)):
        raise InputError(f"the day has no intervals {first} to {last}.")
    if quality == "N":
        day.values[int(first) - 1 : int(last)] = [""] * (int(last) - int(first) + 1)


def _table(source: str, days: list[_Day], offset_h: float) -> SeriesTable:
    days = sorted(days, key=lambda day: day.date)
    counts = [len(day.values) for day in days]
    edges = [np.datetime64(day.date, "m") + np.arange(0, 1441, day.channel.minutes) for day in days]
    columns = [
        np.datetime_as_string(np.concatenate([own[:-1] for own in edges])),
        np.datetime_as_string(np.concatenate([own[1:] for own in edges])),
        np.repeat([day.channel.nmi for day in days], counts),
        np.repeat([day.channel.name for day in days], counts),
        [value for day in days for value in day.values],
    ]
    return SeriesTable(
        source,
        ("start", "end", "NMI", "channel", "value"),
        (zone_title(offset_h),),
        np.repeat([day.line for day in days], counts),
        pd.DataFrame(dict(enumerate(columns)), dtype=object),
        ",",
        labels=(2, 3),
        channel=3,
        may_count=False,
    )

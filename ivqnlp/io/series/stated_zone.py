"""The time zone that a file states, in the names of its columns of times or in the lines above them."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo

from ivqnlp.errors import InputError
from ivqnlp.io import clock
from ivqnlp.io.tables.dialect import is_value, split
from ivqnlp.io.tables.table import Table, fold

_CHANGING_ZONES = {"cet/cest": "Europe/Brussels", "eet/eest": "Europe/Athens", "wet/west": "Europe/Lisbon"}
_CHANGING_ZONES |= {"mez/mesz": "Europe/Berlin", "gmt/bst": "Europe/London"}
_STATEMENT = re.compile(
    r"(?:\btime[ _-]?zone|\btime (?:reference|standard|basis)|\bzeitzone|\btijdzone|\bfuseau horaire|\btz"
    r"|\butc[ _]offset|\b(?:times?|time ?stamps?|dates?)(?: are| is)?(?: given| shown)? in)\b"
    r"(?: ?\(\w+\))?[\s:=,;|\"']*(.*)",
    re.I,
)
_ZONE_WORD = re.compile(r"time[ _-]?zone|zeitzone|tijdzone|fuseau|tz", re.I)  # "Dates in" may give a format.
_LOCAL = re.compile(r"lo[ck]a+l|orts", re.I)
_PLACE = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+")
_ASSUMED_YEAR = 2024  # in which a zone's standard time is looked up


def stated_zone(table: Table, time_columns: tuple[int, ...], asked: tzinfo | None) -> tzinfo | None:
    """`asked` is the user's zone. It settles names that stand for a fixed offset or for the local clock."""
    if zone := _in_words(" ".join(table.names[at] for at in time_columns)):
        return zone
    unknown = []
    for statement in filter(None, map(_STATEMENT.search, (*_paired(table), *table.preamble))):
        text = statement[1].strip(" \t,;|\"'.")
        if zone := _in_statement(table, text, asked):
            return zone
        if text and _ZONE_WORD.match(statement[0]) and not _LOCAL.search(text):
            unknown.append(text)
    # A title may name the zone in passing. Beside a time, it is only the zone of that time.
    titles = (line for line in table.preamble if not re.search(r"\d:\d\d(?<![-+]\d\d:\d\d)", line))
    named = (
        re.search(r"[\[(](?:in )?(UTC(?: ?[-+][\d:]+)?|\w+/\w+)[\])]\W*$|\bin (UTC)\W*$", line)
        for line in titles
    )
    zone = next(filter(None, (_in_words(name[1] or name[2]) for name in named if name)), None)
    if zone is None and asked is not None and unknown:
        table.warn(0, f"the file's zone, {unknown[0]!r}, is not one that we know. Took its times as {asked}.")
    return zone


def _paired(table: Table) -> Iterator[str]:
    """Each name with its value, where a row of names above the table has a row of values below it."""
    rows = [split(line, table.separator) for line in table.preamble]
    for names, values in itertools.pairwise(rows):
        if len(names) == len(values) and sum(map(bool, names)) > 2 and not any(map(is_value, names)):
            yield from map("{}: {}".format, names, values)


def _in_words(text: str) -> tzinfo | None:
    for pair, zone in _CHANGING_ZONES.items():
        if pair in text.lower():
            return clock.find_zone(zone)
    if place := _PLACE.search(text):
        with contextlib.suppress(InputError):
            return clock.find_zone(place[0])
    # A bare "CET" or "GMT" often stands for the local clock, summer time and all, so it settles nothing.
    match = re.search(r"\b(?:(?:utc|gmt) ?[-+]\d[\d:]*|utc|[ehmp]st|aest|jst)\b", fold(text))
    offset = clock.parse_offset(match[0] if match else "UTC" if text.endswith(("UTC", "Utc")) else "")
    return None if offset is None else timezone(offset)


def _in_statement(table: Table, text: str, asked: tzinfo | None) -> tzinfo | None:
    if re.match(r"true solar time", text, re.I):
        raise InputError(f"{table.source} is in true solar time, which no clock keeps. Export it in UTC.")
    if re.match(r"(coordinated )?universal time|UT\b", text, re.I):
        return UTC
    if hours := re.fullmatch(r"([-+]?(?:1[0-4]|\d)(?:\.\d+)?) ?h?", text):
        return timezone(timedelta(hours=float(hours[1])))
    # Windows names a zone by its winter offset and its cities, and people by its winter abbreviation.
    loose = re.match(r"\((?P<name>(?:UTC|GMT)[-+\d:]*)\) \w", text) or re.fullmatch(
        r"(?P<name>[A-Z]{3,4})", text
    )
    offset = clock.parse_offset(loose["name"] if loose and text != "UTC" else text)
    if offset is None or _PLACE.search(text):
        return _in_words(text)
    if not loose or text == "UTC":
        return timezone(offset)
    if asked is not None and clock.standard_time(asked, _ASSUMED_YEAR) == timezone(offset):
        return asked
    if asked is not None and text != "GMT":
        table.warn(0, f"took the zone {text!r} as {timezone(offset)} all year. If not, give it as timezone.")
    return timezone(offset) if asked is not None else None

"""The day-ahead prices of OMIE, the market of Spain and Portugal."""

import dataclasses
import re

import numpy as np
import pandas as pd

from ivqnlp.errors import InputError
from ivqnlp.io.tables.delimited import parse_delimited
from ivqnlp.io.tables.table import Table

_MARKET_CLOCK = "Time zone: Europe/Madrid"  # The periods of Portugal's prices count on it too.
_LIST_MARK = re.compile(r"^(?:(?:MARGINALPDBC(?:PT)?|\*);*)+ *$", re.M)
_LIST_NAMES = ("year", "month", "day", "period", "Portugal [EUR/MWh]", "Spain [EUR/MWh]")
_REPORT_TITLE = re.compile(r"OM(?:IE|EL) - .*;;(\d\d)/(\d\d)/(\d{4});Precio del mercado diario")


def parse_omie(source: str, text: str) -> Table | None:
    if _LIST_MARK.match(text):
        return _from_list(source, text)
    if title := _REPORT_TITLE.match(text):
        return _from_report(source, text, "-".join(title.groups()[::-1]))
    return None


def _from_list(source: str, text: str) -> Table:
    """A day's rows stand between two marks, and have no header. Users join the files of several days."""
    # Without this check, the first 24 quarter hours of a day would pass for its hours.
    if not text.rstrip("; \n").endswith("*"):
        raise InputError(f"{source} lacks OMIE's last line, '*', so it may be cut short. Get the file again.")
    table = parse_delimited(source, _LIST_MARK.sub("", text), ";")
    if table.has_header or len(table.names) != len(_LIST_NAMES):
        raise table.error(0, "OMIE writes a year, month, day, period and two prices. Get the file again.")
    return dataclasses.replace(table, names=_LIST_NAMES, preamble=(_MARKET_CLOCK,))


def _from_report(source: str, text: str, date: str) -> Table:
    """Below its title, a report has a row for each quantity and a column for each period of one day."""
    lines = {number: line.rstrip("; ") for number, line in enumerate(text.split("\n"), start=1)}
    rows = {number: line.split(";") for number, line in lines.items() if line and number > 1}
    if len(rows) < 2:
        raise InputError(f"{source} is a report of OMIE with no prices. Get the file again.")
    header = min(rows)
    _, *periods = rows.pop(header)
    period_name = _period_name(f"{source}, line {header}", periods)
    for number, row in rows.items():
        if len(row) > len(periods) + 1 or _REPORT_TITLE.match(lines[number]):
            raise InputError(f"{source}, line {number}: this does not fit the header. Give one day's file.")
    values = [(row + [""] * len(periods))[1 : len(periods) + 1] for row in rows.values()]
    columns = [[date] * len(periods), [str(at + 1) for at in range(len(periods))], *values]
    return Table(
        source,
        ("date", period_name, *(row[0].strip() for row in rows.values())),
        (_MARKET_CLOCK,),
        np.arange(len(periods)) + 1,
        pd.DataFrame(dict(enumerate(columns)), dtype=object),
        ";",
        usual_decimal=",",
        line_word="period",
    )


def _period_name(place: str, periods: list[str]) -> str:
    """A report's columns are hours such as "3", or quarters such as "H3Q1", in order from midnight."""
    numbers = [tuple(map(int, re.findall(r"\d+", period))) for period in periods]
    hours = [each[:1] for each in numbers]
    if not numbers or numbers[0] not in ((1,), (1, 1)) or hours != sorted(hours):
        raise InputError(f"{place}: the periods do not count up from the day's first. Get the file again.")
    return "quarter hour" if len(numbers[0]) == 2 else "period"

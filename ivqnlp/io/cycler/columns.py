"""Which columns of a cycler's export hold time, current and voltage, and in which units."""

import re
import unicodedata
from typing import NamedTuple

from ivqnlp.errors import InputError
from ivqnlp.io.tables.text_table import Table


class Quantity(NamedTuple):
    name: str
    units: dict[str, float]  # the choices of its option, each with its size in the first
    spellings: dict[str, str]  # of units in headers
    headers: tuple[str, ...]  # patterns for a name without its unit, the best first


TIME = Quantity(
    "time",
    {"s": 1.0, "ms": 1e-3, "min": 60.0, "h": 3600.0, "d": 86400.0},
    {
        "s(ec(ond)?s?)?": "s",
        "ms|milliseconds?": "ms",
        "min(ute)?s?": "min",
        "h((ou)?rs?)?": "h",
        "d(ays?)?": "d",
    },
    (
        "(test|total|cumulative|elapsed|prog|run|accumulated)time|elapsed",
        "time|t|zeit|",
        "test",  # Maccor's name for the test's time is PEC's for the test's number.
        "(step|relative)time|tstep",
        "(unix|absolute|real|dpt|date)time|(date|time)stamp|date",
        "T",
    ),
)
CURRENT = Quantity(
    "current",
    {"A": 1.0, "mA": 1e-3, "uA": 1e-6},
    {"a(mp(ere)?s?)?": "A", "m(illi)?a(mp(ere)?s?)?": "mA", "(u|μ|micro)a(mp(ere)?s?)?": "uA"},
    ("(cell|battery|measured)?(current|curr?|i)(cell|measured|batt?)?|strom|",),
)
VOLTAGE = Quantity(
    "voltage",
    {"V": 1.0, "mV": 1e-3},
    {"v(olts?)?": "V", "m(illi)?v(olts?)?": "mV"},
    (
        "(cell|battery|terminal|measured)?(voltage|volt?|u|v)(cell|measured|batt?)?|ecell|eweece|spannung|",
        "ewe|e|potential",
    ),
)

_CLOCK_UNIT = re.compile(r"[\[(][dhminsx:. -]*:[dhminsx:. -]*[\])]")
_WORDY_UNIT = re.compile(r"\((\w+) in [dhmsx:.]*:[dhmsx:.]*\)")  # PEC: "(Hours in hh:mm:ss.xxx)"
_SECONDS_FORMAT = re.compile(r"\bss\.x+\b")  # Digatron: "[ss.xxx]"
_FILLER = ("in", "vec")  # as in "Current in mA" and "timeVec"
_STATE_HEADERS = ("state", "md", "mode", "status", "steptype", "stepname", "command")
# Bitrode can leave its header out. Its rows then show by a Yes or No first and a mode in the 14th cell.
_BITRODE = {1: "Time(s)", 8: "Current(A)", 9: "Voltage(V)", 13: "Mode"}


def header_names(table: Table) -> list[str]:
    if table.has_header or len(table.names) < 14:
        return list(table.names)
    flag, mode = (table.sample(column, 1)[0].upper() for column in (0, 13))
    known = flag in ("YES", "NO") and mode in ("REST", "CHRG", "DCHG")
    return [_BITRODE.get(column, "") if known else "" for column in range(len(table.names))]


def find_column(table: Table, quantity: Quantity, chosen: str | int | None) -> tuple[int, str | None]:
    """The column of a quantity, and its unit if the header has one."""
    parsed = _parsed_header(table, quantity)
    if chosen is not None:
        column = table.find(chosen)
        return column, parsed[column][1]
    for pattern in quantity.headers:
        found = _matching(parsed, pattern)
        found = [column for column in found if parsed[column][1]] or found
        # BioLogic gives both the current and its mean over each interval, as "I" and "<I>".
        found = [column for column in found if "<" not in table.names[column]] or found
        if len(found) == 1:
            return found[0], parsed[found[0]][1]
        if found:
            raise InputError(
                f"{table.source} has more than one column of {quantity.name}: {table.listing(found)}. "
                f"Set {quantity.name}_column to one."
            )
    raise InputError(
        f"{table.source} has no column named as a {quantity.name}. Set {quantity.name}_column to a name "
        f"or a number. It has {table.listing()}."
    )


def names_a_log(table: Table) -> bool:
    """Whether the header has a time, a current and a voltage."""
    return all(
        _matching(_parsed_header(table, quantity), "|".join(quantity.headers))
        for quantity in (TIME, CURRENT, VOLTAGE)
    )


def find_state(table: Table) -> int | None:
    """The column that says in words whether the cell charges or discharges, if any does."""
    for column, name in enumerate(header_names(table)):
        if re.sub(r"[\W_]", "", name.lower()) in _STATE_HEADERS and not table.is_numeric(column):
            return column
    return None


def _parsed_header(table: Table, quantity: Quantity) -> list[tuple[str, str | None]]:
    return [_split_unit(name, quantity) for name in header_names(table)]


def _matching(parsed: list[tuple[str, str | None]], pattern: str) -> list[int]:
    """An empty name matches only if there is a unit, as in "Volts"."""
    return [at for at, (name, unit) in enumerate(parsed) if (name or unit) and re.fullmatch(pattern, name)]


def _split_unit(header: str, quantity: Quantity) -> tuple[str, str | None]:
    """Name and unit: "Test Time (s)", "test_time_second" and "TestTime/s" give ("testtime", "s")."""
    if header.startswith("|"):  # BioLogic's "|I|/A" is the amplitude of an impedance measurement.
        return header, None
    if header == "T":  # It is the temperature, unless nothing else tells the time.
        return header, None
    text = _WORDY_UNIT.sub(r"(\1)", unicodedata.normalize("NFKC", header.replace("Vec", " vec")).lower())
    text = _SECONDS_FORMAT.sub("s", _CLOCK_UNIT.sub("", text))
    words = [word for word in re.findall(r"[^\W_]+", text) if word not in _FILLER]
    for pattern, unit in quantity.spellings.items():
        # A lone "V" names the voltage, but a lone "A" or "s" could be anything.
        if words and re.fullmatch(pattern, words[-1]) and (len(words) > 1 or len(words[0]) > 2):
            repeated = len(words) > 2 and words[-2] == words[-1]  # in the name and in a row of units
            return "".join(words[: -1 - repeated]), unit
    return "".join(words), None

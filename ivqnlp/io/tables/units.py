"""Units of prices, power, energy and irradiance, and their factors to money per kWh and to kW."""

import re
import unicodedata
from typing import Any, NamedTuple

from ivqnlp.errors import InputError
from ivqnlp.io.tables.table import fold

PERCENT = r"%|\b(percent|pct)\b"

_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = r"c|ct|cts|cents?|eurocents?|p|pence|¢|c€|öre|øre|ore|rp"
_MONEY = r"eur|euros?|usd|gbp|aud|chf|dkk|nok|sek|[€$£¥₹]"
_PRICE = re.compile(
    rf"(?:(?P<cents>{_CENTS})|[a-z]{{2,3}}|euros?|[a-z]{{0,2}}[€$£¥₹]|)\.? ?(?:/|per) ?(?P<size>[km]?)wh"
)
_POWER = re.compile(
    r"(?:(?P<size>[kmg]?)w|(?P<prefix>kilo|mega|)watts?)(?P<hours>hr?|[ -]?hours?)?"
    r"(?P<area> ?/? ?m\^?[-−]?2)?(?: ?(?:/|per) ?(?:interval|step))?"
)
_JOINED = re.compile(r"(?<=[a-z]{2})(?=[kKM]W[hH]?$)|(?<=[a-jln-z])(?=Wh?$)")  # "LoadkWh", "powerW"
_PRICE_IN_NAME = re.compile(
    rf"(?:(?<![^\W\d])(?P<money>{_CENTS}|{_MONEY})\.? ?(?:/|per)?|/|\bper|price) ?"
    r"(?P<energy>[km]wh)\b",
    re.I,
)


class Unit(NamedTuple):
    """`factor` gives money per kWh, kW or kW/m², once an amount `per_interval` is divided by its hours."""

    is_price: bool
    factor: float
    per_interval: bool = False
    is_irradiance: bool = False
    is_fraction: bool = False

    @property
    def quantity(self) -> str:
        """What it measures, as the series of a forecast name it."""
        return "price" if self.is_price else "soc" if self.is_fraction else "kW"


def parse_unit(text: Any) -> Unit:
    unit = _unit(fold(text)) if isinstance(text, str) else None
    if text in ("%", "percent"):
        return Unit(False, 0.01, is_fraction=True)
    if unit is None:
        raise InputError(
            f"unit is {text!r}. Give a price such as 'EUR/MWh' or 'ct/kWh', a power ('W', 'kW', 'MW'), "
            "an energy per interval ('Wh', 'kWh', 'MWh'), 'W/m2', or '%'."
        )
    return unit


def is_unit(text: str) -> bool:
    return _unit(fold(text)) is not None


def says_percent(name: str) -> bool:
    """Apart from `unit_in_name`, since a price's name may hold a rate of tax."""
    return bool(re.search(PERCENT, fold(name)))


def unit_in_name(name: str) -> str | None:
    """The unit in a column's name: a price's anywhere, and any other in brackets or at either end."""
    name = _JOINED.sub(" ", unicodedata.normalize("NFKC", name).replace("_", " "))
    if price := _PRICE_IN_NAME.search(name):
        return f"{price['money'] or ''}/{price['energy']}"
    if price := re.match(r"([km]wh)[ -]?(price|preis|rate|cost)", name, re.I):
        return f"/{price[1]}"
    words = name.split()
    bracketed = re.findall(r"[\[({]([^\])},]*)", name)
    last = [" ".join(words[-count:]) for count in (3, 2, 1)]
    after_mark = [name[mark.end() :] for mark in re.finditer(r"[/.:-]", name)]  # "Power/W"
    first = [word for word in words[:1] if len(word) > 1 and _POWER.fullmatch(fold(word))]  # "kWh used"
    for text in [*bracketed, *last, *after_mark, *first]:
        if _unit(fold(text)) and fold(text) not in ("c", "p"):  # rather Celsius and power than cents
            return text
    return None


def _unit(text: str) -> Unit | None:
    if re.fullmatch(_CENTS, text):
        return Unit(True, 0.01)
    if price := _PRICE.fullmatch(text):
        return Unit(True, (0.01 if price["cents"] else 1.0) / _KILO[price["size"]])
    if power := _POWER.fullmatch(text):
        size = (power["size"] or power["prefix"] or "")[:1]
        return Unit(False, _KILO[size], bool(power["hours"]), bool(power["area"]))
    return None

"""Units of prices, power, energy and irradiance, and their factors to money per kWh and to kW."""

import re
from typing import Any, NamedTuple

from ivqnlp.errors import InputError
from ivqnlp.io.text_table import fold

_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CENTS = r"c|ct|cts|cents?|eurocents?|p|pence|¢|c€|öre|øre|ore|rp"
_MONEY = r"eur|euros?|usd|gbp|aud|chf|dkk|nok|sek|[€$£¥₹]"
_PRICE = re.compile(
    rf"(?:(?P<cents>{_CENTS})|[a-z]{{2,3}}|euros?|[a-z]{{0,2}}[€$£¥₹]|)\.? ?(?:/|per) ?(?P<size>[km]?)wh"
)
_POWER = re.compile(
    r"(?P<size>[kmg]?)w(?P<hours>hr?)?(?P<area> ?/ ?m\^?2)?(?: ?(?:/|per) ?(?:interval|step))?"
)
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


def parse_unit(text: Any) -> Unit:
    unit = _unit(fold(text)) if isinstance(text, str) else None
    if unit is None:
        raise InputError(
            f"unit is {text!r}. Give a price such as 'EUR/MWh' or 'ct/kWh', a power ('W', 'kW', 'MW'), "
            "an energy per interval ('Wh', 'kWh', 'MWh'), or 'W/m2'."
        )
    return unit


def unit_in_name(name: str) -> str | None:
    """The unit in a column's name: a price's anywhere, and any other in brackets or as its last words."""
    name = name.replace("_", " ")
    if price := _PRICE_IN_NAME.search(name):
        return f"{price['money'] or ''}/{price['energy']}"
    words = name.split()
    for text in [*re.findall(r"[\[(]([^\]),]*)", name), " ".join(words[-3:]), *words[-1:]]:
        if _unit(fold(text)) and fold(text) not in (
            "c",
            "p",
        ):  # rather Celsius and power than cents and pence
            return text
    return None


def _unit(text: str) -> Unit | None:
    if re.fullmatch(_CENTS, text):
        return Unit(True, 0.01)
    if price := _PRICE.fullmatch(text):
        return Unit(True, (0.01 if price["cents"] else 1.0) / _KILO[price["size"]])
    if power := _POWER.fullmatch(text):
        return Unit(False, _KILO[power["size"]], bool(power["hours"]), bool(power["area"]))
    return None

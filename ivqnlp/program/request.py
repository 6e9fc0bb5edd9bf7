"""Where a plan starts, and what it owes at its end."""

from typing import NamedTuple


class Request(NamedTuple):
    """A limit on the SOC that is not hard is left to the link `shortfall`. The end target is a floor."""

    start_soc: float
    least_end_soc: float
    price_when_empty: float
    price_when_full: float
    hard_floors: bool
    hard_ceilings: bool
    # A least shortfall may go as low as self-discharge alone takes a battery from this SOC. Others have NaN.
    leaking_floor: float

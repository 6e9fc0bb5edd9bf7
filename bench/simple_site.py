"""What the peers' models share, and what they leave out."""

from typing import Any

import numpy as np

from ivqnlp.model.end import End, EndCyclic, EndSoc, EndValue
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site


def require_simple(site: Site, forecast: Forecast) -> None:
    """Refuse a case that the peers would solve as another problem than ours."""
    plain = Site(
        site.battery,
        site.converter,
        import_limit_kw=site.import_limit_kw,
        export_limit_kw=site.export_limit_kw,
    )
    if site != plain or site.battery.wear_cost_per_kwh or np.any(forecast.sell_price > forecast.buy_price):
        raise ValueError(
            "The peers model curtailable DC PV, grid limits, no wear, and selling at no more than buying."
        )


def least_end_soc(site: Site, initial_soc: float, end: End) -> float:
    wanted = end.at_least if isinstance(end, EndSoc) else initial_soc if isinstance(end, EndCyclic) else 0.0
    return max(wanted, site.battery.min_soc)


def end_value(site: Site, end: End, soc: Any) -> Any:
    """Eq. 39."""
    if not isinstance(end, EndValue):
        return 0.0
    mean_price = end.price_when_empty + 0.5 * (end.price_when_full - end.price_when_empty) * soc
    return site.battery.nominal_kwh * soc * mean_price


def grid_limits_kw(site: Site, forecast: Forecast) -> tuple[np.ndarray, np.ndarray]:
    return (
        np.minimum(site.import_limit_kw, forecast.import_limit_kw),
        np.minimum(site.export_limit_kw, forecast.export_limit_kw),
    )

"""What links cost the Riccati solver, on the measured home with 2024's prices, scaled to a commercial site.

The targets: with one link a day takes at most 4 times the same day without, and with all four 10 times. A
month with two demand charges takes at most 6 times its plain solve.
"""

import argparse
import dataclasses
import functools
from pathlib import Path

import numpy as np

import ivqnlp as iv
from bench.home import DAY, DAYS, measured_home, tariff
from bench.real_prices import add_data_argument
from bench.timing import best_of, markdown_table
from ivqnlp.studies.cases import leaf_site

SCALE = 4.0  # The home's load and PV are made this much larger, to suit a pack of 21 kWh and 25 kW.
CHARGES = iv.DemandCharge(0.5), iv.DemandCharge(1.0, hours=(17, 20), weekdays=range(5))


def linked_sites() -> dict[str, iv.Site]:
    plain = leaf_site()
    links = {
        "trading blocks": {"trading_block_h": 1.0},
        "a demand charge": {"demand_charge": CHARGES[0]},
        "a cap on cycles": {"battery": dataclasses.replace(plain.battery, max_cycles_per_day=0.8)},
        "a ramp": {"ramp_kw_per_min": 0.8},
    }
    links["all four"] = {name: value for link in links.values() for name, value in link.items()}
    return {"none": plain} | {name: dataclasses.replace(plain, **link) for name, link in links.items()}


def commercial_year(data: Path) -> iv.Forecast:
    return iv.Forecast(
        0.25, *tariff("spot", data), *(SCALE * kw for kw in measured_home(data)), start="2024-01-01"
    )


def rows_for(sites: dict[str, iv.Site], horizons: list[iv.Forecast], period: str) -> list[list[object]]:
    """The sites take turns.

    Each figure is a median over the horizons, and the first site is the plain one.
    """
    results = np.empty((len(horizons), len(sites), 2))
    for n, forecast in enumerate(horizons):
        for m, site in enumerate(sites.values()):
            solve = functools.partial(
                iv.solve, site, forecast, initial_soc=0.5, solver="riccati", search="local"
            )
            seconds, plan = best_of(solve, at_least=5, at_most=5)
            results[n, m] = seconds, plan.stats.iterations
    (seconds, iterations), ratios = np.median(results, axis=0).T, results[..., 0] / results[:, :1, 0]
    return [
        [
            period,
            name,
            f"{1e3 * seconds[m]:.2f}",
            f"{iterations[m]:.0f}",
            f"{np.median(ratios[:, m]):.1f}",
            f"{ratios[:, m].max():.1f}",
        ]
        for m, name in enumerate(sites)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    year, sites = commercial_year(parser.parse_args().data), linked_sites()
    rows = rows_for(sites, [year[DAY * day : DAY * (day + 1)] for day in range(0, DAYS, 7)], "day")
    monthly = [
        dataclasses.replace(charge, price_per_kw=12 * charge.price_per_kw, period="month")
        for charge in CHARGES
    ]
    billed = {
        "none": sites["none"],
        "two demand charges": dataclasses.replace(sites["none"], demand_charge=monthly),
    }
    rows += rows_for(billed, [year[DAY * day : DAY * (day + 30)] for day in range(0, DAYS - 30, 61)], "month")
    print(markdown_table(["Horizon", "Links", "ms", "Iterations", "Against none", "At worst"], rows))


if __name__ == "__main__":
    main()

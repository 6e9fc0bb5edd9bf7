"""How often the Riccati solver needs Ipopt, and how their objectives compare.

On every day of the real price files and on seeded synthetic sites, without links and with. The target: at
least 99.5 % of the feasible cases are solved without Ipopt, and no solved plan breaks a limit in the
simulator.
"""

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ivqnlp as iv
from bench.home import DAY, DAYS
from bench.links import commercial_year, linked_sites
from bench.random_cases import RandomCase, random_case, stake, with_links
from bench.real_prices import MARKETS, add_data_argument, price_days
from bench.timing import markdown_table
from ivqnlp.studies.cases import leaf_site

SAME = 1e-5  # of `stake`


def row(name: str, cases: Iterable[RandomCase]) -> list[Any]:
    feasible = alone = unsolved = ipopt_unsolved = broken = 0
    gaps = []
    for site, forecast, options in cases:
        ours, ipopts = (
            iv.solve(site, forecast, solver=s, check=False, **options) for s in ("riccati", "ipopt")
        )
        if ours.status is ipopts.status is iv.Status.INFEASIBLE:
            continue
        feasible += 1
        alone += ours.ok and ours.stats.solver == "riccati"
        unsolved += not ours.ok
        ipopt_unsolved += not ipopts.ok
        broken += ours.ok and bool(iv.simulate(ours).violations)
        if ours.ok and ipopts.ok:
            gaps.append((ours.objective - ipopts.objective) / stake(ipopts))
    gap = np.array(gaps)
    comparison = [(np.abs(gap) <= SAME).sum(), (gap < -SAME).sum(), (gap > SAME).sum()]
    spread = f"{100 * gap.min():+.2f} to {100 * gap.max():+.2f}"
    return [name, feasible, alone, unsolved, ipopt_unsolved, broken, *comparison, spread]


def plain_rows(data: Path, every: int, random: int) -> Iterator[list[Any]]:
    lfp = iv.Site(iv.Battery(iv.cells.a123_26650(), 100, 12), iv.converters.sunny_boy_storage(25))
    for market, step in zip(MARKETS, (15, 60, 30, 5), strict=True):
        days = price_days(market, step, data)[::every]
        for name, site in (("Leaf", leaf_site()), ("A123", lfp)):
            yield row(f"{market}, {name}", (RandomCase(site, day, {"initial_soc": 0.5}) for day in days))
    yield row("synthetic", map(random_case, range(random)))


def linked_rows(data: Path, every: int, random: int) -> Iterator[list[Any]]:
    year = commercial_year(data)
    days = [year[DAY * day : DAY * (day + 1)] for day in range(0, DAYS, every)]
    for name, site in linked_sites().items():
        if name != "none":
            yield row(f"home load, {name}", (RandomCase(site, day, {"initial_soc": 0.5}) for day in days))
    yield row("synthetic, with links", map(with_links, range(random)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--random", type=int, default=2000, help="the number of synthetic sites")
    parser.add_argument("--every", type=int, default=1, help="take every so many real days")
    parser.add_argument("--only", choices=["plain", "links"])
    args = parser.parse_args()
    rows: list[list[Any]] = []
    for name, rows_of in (("plain", plain_rows), ("links", linked_rows)):
        if args.only in (None, name):
            rows += rows_of(args.data, args.every, args.random)
    header = ["Cases", "Feasible", "Riccati alone", "Unsolved", "Unsolved by Ipopt", "Break a limit"]
    print(markdown_table([*header, "Same objective", "Lower", "Higher", "Difference, %"], rows))


if __name__ == "__main__":
    main()

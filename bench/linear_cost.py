"""Whether the time of a solve stays linear in its steps, as they get shorter or the horizon longer.

The targets: ten times the steps take at most 15 times as long, from 15 min to 1 s on the most negative days
of 2024 and from 3 days to 300. A year of arbitrage at 1 min takes at most 20 times the year at 15 min, in 600
MB.
"""

import argparse
import functools
import math
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import ivqnlp as iv
from bench.real_prices import add_data_argument, price_days, price_forecast
from bench.timing import markdown_table, timed
from ivqnlp.io.series.resample import resample_forecast
from ivqnlp.program.solution import appraise
from ivqnlp.program.start import COLD
from ivqnlp.program.task import new_task
from ivqnlp.program.tolerances import DEFAULT_TOL
from ivqnlp.solvers.riccati.driver import most_iterations, run_riccati

STEP_S = (900, 90, 9, 1)
HORIZON_DAYS = (3, 30, 300)
NEGATIVE_DAYS = 2
ROUNDS = 5


def sites() -> dict[str, iv.Site]:
    """About 21 kWh of each cell, on 25 kW."""
    packs = {"Leaf": ("nissan_leaf_2013", 96, 2), "A123": ("a123_26650", 100, 25), "M50": ("lg_m50", 96, 12)}
    converter = iv.converters.sunny_boy_storage(25)
    return {
        name: iv.Site(iv.Battery(getattr(iv.cells, cell)(), *counts), converter)
        for name, (cell, *counts) in packs.items()
    }


def objective_in_one_solve(site: iv.Site, forecast: iv.Forecast) -> float:
    """From a cold start, with no search and no windows."""
    program = new_task(site, forecast, 0.5, iv.EndCyclic(), "ivq", "safe").program
    found = run_riccati(program, COLD, DEFAULT_TOL, most_iterations(len(forecast), False), math.inf)
    solution = appraise(program, found.point, found.dual_residual)
    return solution.objective if solution.ok else math.nan


def growth(site: iv.Site, forecasts: list[iv.Forecast], search: str) -> list[str]:
    """Each solve's time and iterations, the largest growth per tenfold, and the last one's objectives."""
    solves = [
        functools.partial(iv.solve, site, forecast, initial_soc=0.5, solver="riccati", search=search)
        for forecast in forecasts
    ]
    # The sizes take turns, so that a change in the host's speed meets them all.
    rounds = [[timed(solve) for solve in solves] for _ in range(ROUNDS)]
    runs = [min(turns, key=lambda run: run[0]) for turns in zip(*rounds, strict=True)]
    seconds, steps = np.log10([run[0] for run in runs]), np.log10(list(map(len, forecasts)))
    each = " / ".join(f"{1e3 * seconds:,.4g} ({plan.stats.iterations})" for seconds, plan in runs)
    objectives = runs[-1][1].objective, objective_in_one_solve(site, forecasts[-1])
    return [
        each,
        f"{10 ** (np.diff(seconds) / np.diff(steps)).max():.1f}",
        *(f"{cost:.4f}" for cost in objectives),
    ]


def year(step_min: float, search: str, data: Path) -> tuple[float, int, float, float]:
    """Run in a process of its own, whose peak memory is then all that a user's would take."""
    forecast = price_forecast("de-2024", step_min, data)[: round(365 * 24 * 60 / step_min)]
    solve = functools.partial(iv.solve, sites()["Leaf"], initial_soc=0.5, solver="riccati", search=search)
    solve(forecast[: round(3 * 24 * 60 / step_min)])

    def once() -> tuple[float, int, float]:
        seconds, plan = timed(lambda: solve(forecast))
        return seconds, plan.stats.iterations, plan.objective

    first, peak_mb = once(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return *min(first, once(), once()), peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--search", default="auto", choices=["auto", "local"])
    parser.add_argument("--no-year", action="store_true", help="leave out the year at 1 min")
    args = parser.parse_args()
    days = sorted(price_days("de-2024", 15, args.data), key=lambda day: np.minimum(day.buy_price, 0).sum())
    whole, rows = price_forecast("de-2024", 15, args.data), list[list[Any]]()
    for name, site in sites().items():
        for day in days[:NEGATIVE_DAYS]:
            finer = [resample_forecast(day, step_s / 3600) for step_s in STEP_S]
            rows.append(
                [
                    name,
                    f"{day.start:%d %B}, {' / '.join(map(str, STEP_S))} s",
                    *growth(site, finer, args.search),
                ]
            )
        longer = [whole[: 96 * count] for count in HORIZON_DAYS]
        rows.append([name, f"{' / '.join(map(str, HORIZON_DAYS))} days", *growth(site, longer, args.search)])
    print(
        markdown_table(
            ["Cell", "Case", "ms (iterations)", "Largest growth", "Last objective", "In one cold solve"], rows
        ),
        end="\n\n",
        flush=True,
    )
    if not args.no_year:
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver"), max_tasks_per_child=1) as pool:
            years = {
                step_min: pool.submit(year, step_min, args.search, args.data).result() for step_min in (15, 1)
            }
        first_s = years[15][0]
        rows = [
            [f"{step} min", f"{s:.2f}", f"{s / first_s:.1f}", n, f"{cost:.3f}", math.ceil(mb)]
            for step, (s, n, cost, mb) in years.items()
        ]
        print(markdown_table(["Year at", "s", "Against 15 min", "Iterations", "Objective", "Peak MB"], rows))


if __name__ == "__main__":
    main()

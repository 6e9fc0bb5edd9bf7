"""The default search on a year of the measured home: what it loses, what it costs, and a MILP beside it.

The targets: it loses at most 0.1 % of the saving in all and 2 % on any day against `search="global"`; a day
takes at most 6 times a local solve; and it is 20 times faster than the MILP, and no poorer as replayed.
`bench.refusals` has the targets for an infeasible case and for a time limit.
"""

import argparse
import dataclasses
import functools
from typing import Any

import numpy as np

import ivqnlp as iv
from bench.direction_milp import direction_milp, replayed
from bench.home import DAY, DAYS, home_site, search_cases
from bench.real_prices import add_data_argument
from bench.refusals import infeasible_rows, overrun_rows
from bench.timing import best_of, markdown_table, timed

SOC = 0.5
# HiGHS stops at this gap, which is as close as our own target, or after this time with what it has.
MILP_OPTIONS = {"mip_rel_gap": 1e-3, "time_limit": 5.0}


def days_of(year: iv.Forecast, every: int) -> list[iv.Forecast]:
    return [year[DAY * day : DAY * (day + 1)] for day in range(0, DAYS, every)]


def idle_cost(site: iv.Site, day: iv.Forecast) -> float:
    """The converter is on, and PV is run at its best."""
    resting = iv.Forecast(
        day.step_h, day.buy_price, day.sell_price, day.load_kw, day.pv_kw, max_discharge_kw=0, max_soc=SOC
    )
    return iv.solve(always_on(site), resting, initial_soc=SOC, solver="riccati").objective


def always_on(site: iv.Site) -> iv.Site:
    return dataclasses.replace(site, converter=dataclasses.replace(site.converter, sleep_kw=None))


def quality(site: iv.Site, days: list[iv.Forecast], solver: str) -> list[Any]:
    def objectives(site: iv.Site, search: str, solver: str) -> np.ndarray:
        return np.array(
            [iv.solve(site, day, initial_soc=SOC, search=search, solver=solver).objective for day in days]
        )

    local, auto = objectives(always_on(site), "local", solver), objectives(site, "auto", solver)
    best = np.minimum(objectives(site, "global", "riccati"), auto)
    saving = np.array([idle_cost(site, day) for day in days]) - best
    lost = [(local - best).sum() / saving.sum(), (auto - best).sum() / saving.sum()]
    return [f"{100 * share:.3f}" for share in (*lost, ((auto - best) / np.maximum(saving, 1e-3)).max())]


def speed(site: iv.Site, year: iv.Forecast, days: list[iv.Forecast]) -> list[Any]:
    """Medians over the days that need the search: as they are, on unequal steps, and in a loop."""

    def solve_ms(site: iv.Site, day: iv.Forecast, search: str) -> tuple[float, iv.Plan]:
        solve = functools.partial(iv.solve, site, day, initial_soc=SOC, search=search, solver="riccati")
        seconds, plan = best_of(solve, at_least=5, at_most=5)
        return 1e3 * seconds, plan

    rng, rows = np.random.default_rng(0), []
    for day in days:
        auto_ms, plan = solve_ms(site, day, "auto")
        if plan.stats.search_grid:
            uneven = iv.Forecast(
                day.step_h * rng.uniform(0.7, 1.3, DAY), day.buy_price, day.sell_price, day.load_kw, day.pv_kw
            )
            local = [solve_ms(always_on(site), each, "local")[0] for each in (day, uneven)]
            rows.append([*local, auto_ms, solve_ms(site, uneven, "auto")[0]])
    local_ms, uneven_local_ms, auto_ms, uneven_ms = np.median(rows, axis=0)
    pairs = (auto_ms, local_ms), (uneven_ms, uneven_local_ms), (loop_ms(site, year), local_ms)
    return [f"{local_ms:.2f}", *(f"{ms:.2f} ({ms / base:.1f}×)" for ms, base in pairs)]


def loop_ms(site: iv.Site, year: iv.Forecast) -> float:
    """Ticks of 5 min through a day in May, so that the first step shrinks."""
    controller, soc, times = iv.Controller(site, end=iv.EndValue(0.2)), SOC, []
    for tick in range(3 * DAY):
        ahead, first_h = year[132 * DAY + tick // 3 :][:DAY], (3 - tick % 3) / 12
        forecast = iv.Forecast(
            np.r_[first_h, ahead.step_h[1:]], ahead.buy_price, ahead.sell_price, ahead.load_kw, ahead.pv_kw
        )
        seconds, plan = timed(functools.partial(controller.step, forecast, soc=soc, elapsed_h=1 / 12))
        soc += (plan.soc[1] - soc) / (12 * first_h)
        times += [1e3 * seconds] * bool(plan.stats.search_grid)
    return float(np.median(times)) if times else np.nan


def against_milp(site: iv.Site, days: list[iv.Forecast]) -> list[Any]:
    """The SOC that a replay ends with counts at the day's mean purchase price."""

    def money(replay: iv.Replay) -> float:
        return (
            replay.cost - (replay.soc[-1] - SOC) * site.battery.nominal_kwh * replay.forecast.buy_price.mean()
        )

    rows = []
    for day in days:
        solve = functools.partial(iv.solve, site, day, initial_soc=SOC, solver="riccati")
        ours_s, plan = best_of(solve, at_most=3)
        runs = [timed(direction_milp(site, day, SOC, presolve=on, **MILP_OPTIONS)) for on in (True, False)]
        milp_s, result = min(runs, key=lambda run: (run[1].x is None, run[0]))
        replays = iv.simulate(plan, enforce_limits=True, step_s=10), replayed(site, day, SOC, result.x)
        rows.append([ours_s, milp_s, *(idle_cost(site, day) - money(replay) for replay in replays)])
    ours_s, milp_s, ours, theirs = np.mean(rows, axis=0)
    return [
        f"{1e3 * ours_s:.2f}",
        f"{1e3 * milp_s:.1f}",
        f"{milp_s / ours_s:.0f}×",
        f"{ours:.3f}",
        f"{theirs:.3f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--solver", default="riccati", choices=["riccati", "ipopt"], help="for the quality")
    parser.add_argument("--every", type=int, default=1, help="take every so many days for the quality")
    parser.add_argument("--only", choices=["quality", "speed", "milp", "refusals"])
    args = parser.parse_args()
    tables = {
        "quality": (
            ["Local loses, %", "Auto loses, %", "On its worst day, %"],
            lambda site, year: quality(site, days_of(year, args.every), args.solver),
        ),
        "speed": (
            ["Local, ms", "Auto", "On unequal steps", "In MPC"],
            lambda site, year: speed(site, year, days_of(year, 7)),
        ),
        "milp": (
            ["Ours, ms", "MILP, ms", "Ratio", "Our saving a day", "The MILP's"],
            lambda site, year: against_milp(site, days_of(year, 46)),
        ),
    }
    if args.only in (None, "refusals"):
        header = ["Infeasible by", "Days", "A Riccati solve, ms", "Riccati refuses", "Ipopt refuses"]
        print(markdown_table(header, infeasible_rows(home_site())), end="\n\n")
        header = ["Days", "With no limit, ms", "The worst limit, ms", "Overrun, ms"]
        print(markdown_table(header, overrun_rows(home_site())), end="\n\n", flush=True)
    cases = {} if args.only == "refusals" else search_cases(args.data)
    for name, (header, measure) in tables.items():
        if args.only in (None, name):
            rows = ([case, *measure(*given)] for case, given in cases.items())
            print(markdown_table(["Case", *header], rows), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

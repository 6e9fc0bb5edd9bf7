"""A year of closed loop at 15 min on the 2024 prices. The target is under a minute for each run."""

import argparse
import dataclasses
import time

import numpy as np

import ivqnlp as iv
from bench.real_prices import add_data_argument, home_forecast, price_forecast
from ivqnlp.backtesting.loop import backtest
from ivqnlp.studies.cases import leaf_site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=366)
    add_data_argument(parser)
    args = parser.parse_args()
    prices = price_forecast("de-2024", 15, args.data)[: 96 * args.days]
    actual = home_forecast(15, args.data)[: len(prices)]
    yesterday = (np.roll(series, 96) for series in (actual.load_kw, actual.pv_kw))
    forecast = iv.Forecast(actual.step_h, actual.buy_price, actual.sell_price, *yesterday, start=actual.start)
    small = leaf_site(rated_kw=5.0)
    aged = small.battery.cell.aged(capacity_factor=0.95, resistance_factor=1.2)
    plant = dataclasses.replace(small, battery=dataclasses.replace(small.battery, cell=aged))
    runs = {
        "arbitrage": (leaf_site(), prices, {}),
        "home, with forecast error and an aged cell": (small, forecast, {"actual": actual, "plant": plant}),
    }
    iv.warmup()
    print(
        "| Case | Steps | Seconds | Bill | No battery | Perfect foresight | Cycles | Violations | Not solved "
        "| Median step, ms |\n|---|---|---|---|---|---|---|---|---|---|"
    )
    for name, (site, believed, options) in runs.items():
        began = time.perf_counter()
        result = backtest(site, believed, initial_soc=0.5, **options)
        seconds = time.perf_counter() - began
        unsolved = sum(status is not iv.Status.SOLVED for status in result.statuses)
        print(
            f"| {name} | {len(believed):,} | {seconds:.1f} | {result.cost:.2f} "
            f"| {result.no_battery_cost:.2f} | {result.perfect_foresight_cost:.2f} | {result.cycles:.0f} "
            f"| {len(result.violations)} | {unsolved} | {1000 * np.median(result.solve_s):.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

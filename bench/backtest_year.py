"""A measured home's year of closed loop at 15 min, with yesterday as the forecast of its load and PV.

The targets: at most 1 % dearer than a plain inverter on the flat tariff, 85 % of the saving of perfect
foresight on the others, and under 20 s for a year where no search is needed.
"""

import argparse
import time

import numpy as np

import ivqnlp as iv
from bench.home import DAY, DAYS, home_site, home_year
from bench.real_prices import add_data_argument

TARIFFS = ("flat", "day and night", "spot")


def chosen_steps(days: range, every_week: int) -> np.ndarray:
    """The steps of every n-th week among some days. The weeks are run back to back."""
    kept = [day for day in days if (day - days.start) // 7 % every_week == 0]
    return (DAY * np.c_[kept] + np.arange(DAY)).ravel()


def believed_and_actual(year: iv.Forecast, steps: np.ndarray) -> tuple[iv.Forecast, iv.Forecast]:
    """Prices are known a day ahead. The year's last day stands in as the yesterday of its first."""
    prices = year.buy_price[steps], year.sell_price[steps]
    believed, actual = (
        iv.Forecast(0.25, *prices, year.load_kw[at], year.pv_kw[at]) for at in (steps - DAY, steps)
    )
    return believed, actual


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, nargs=2, default=(0, DAYS), metavar=("FIRST", "STOP"))
    parser.add_argument("--every-week", type=int, default=1, metavar="N", help="run only every N-th week")
    parser.add_argument("--tariffs", nargs="+", default=TARIFFS, help="names from bench/home.py")
    parser.add_argument("--hold-power", action="store_true", help="do not follow the meter between plans")
    add_data_argument(parser)
    args = parser.parse_args()
    steps = chosen_steps(range(*args.days), args.every_week)
    # From empty, the loop owes nothing at the end that the plain inverter does not.
    options = {"initial_soc": home_site().battery.min_soc, "follow_load": not args.hold_power}
    years = {name: home_year(name, args.data) for name in args.tariffs}
    print(
        "| Tariff | Steps | Bill | Plain inverter | No battery | Perfect foresight | Captured, % "
        "| By the plain inverter, % | Violations | Not solved | CPU seconds |\n" + "|---" * 11 + "|"
    )
    for name, year in years.items():
        believed, actual = believed_and_actual(year, steps)
        iv.backtest(home_site(), believed[:2], **options)  # This compiles, outside the timing.
        began = time.process_time()
        result = iv.backtest(home_site(), believed, actual=actual, **options)
        seconds = time.process_time() - began
        possible = result.no_battery_cost - result.perfect_foresight_cost
        plain_share = (result.no_battery_cost - result.plain_inverter_cost) / possible
        unsolved = sum(status is not iv.Status.SOLVED for status in result.statuses)
        print(
            f"| {name} | {len(steps):,} | {result.cost:.2f} | {result.plain_inverter_cost:.2f} "
            f"| {result.no_battery_cost:.2f} | {result.perfect_foresight_cost:.2f} "
            f"| {100 * result.captured:.1f} | {100 * plain_share:.1f} | {len(result.violations)} "
            f"| {unsolved} | {seconds:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()

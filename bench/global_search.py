"""How often `search="global"` beats the local optimum, and by how much. It may take 0.25 s at 96 steps."""

import argparse

import numpy as np

import ivqnlp as iv
from bench.real_prices import add_data_argument, price_days
from bench.timing import markdown_table
from ivqnlp.studies.cases import leaf_site

WIN = 1e-5  # in money; less is the solver's tolerance


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--solver", default="riccati", choices=["riccati", "ipopt"])
    args = parser.parse_args()
    iv.warmup()
    rows = []
    for market, step_min in (("de-2024", 60), ("de-2024", 15), ("agile", 30)):
        plans = [
            iv.solve(leaf_site(), day, initial_soc=0.5, search="global", solver=args.solver)
            for day in price_days(market, step_min, args.data)
        ]
        gain = np.array([plan.stats.search_gain for plan in plans])
        profit = np.array([-plan.objective for plan in plans])
        ms = [1e3 * plan.stats.seconds["total"] for plan in plans]
        shares = [f"{100 * gain.sum() / (profit - gain).sum():.3f}", f"{gain.max():.3f}"]
        times = [f"{np.median(ms):.0f}", f"{max(ms):.0f}"]
        rows.append(
            [market, step_min, len(plans), (gain > WIN).sum(), *shares, plans[0].stats.search_grid, *times]
        )
    header = ["Prices", "Step, min", "Days", "Wins", "More profit, %", "Best day's gain", "Levels"]
    print(markdown_table([*header, "Median ms", "Longest ms"], rows))


if __name__ == "__main__":
    main()

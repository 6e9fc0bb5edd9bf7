"""Whether safe plans keep the cell's limits in a 1 s replay, over every day of the 2024 prices.

The targets are 1 mV, 0.1 A and 0.01 Ah, with every day solved.
"""

import argparse

import numpy as np

import ivqnlp as iv
from bench.real_prices import add_data_argument, price_days
from ivqnlp.studies.cases import leaf_site


def overshoots(replay: iv.Replay) -> tuple[float, float, float]:
    """The farthest beyond a limit in mV, A and Ah; 0 if none is reached."""
    cell, amps = replay.site.battery.cell, np.r_[replay.current_a, replay.start_current_a]
    volts, charge = replay.voltage_v, replay.charge_ah
    return (
        1000 * max(0.0, cell.min_voltage_v - volts.min(), volts.max() - cell.max_voltage_v),
        max(0.0, -amps.min() - cell.max_charge_current_a, amps.max() - cell.max_discharge_current_a),
        max(0.0, -charge.min(), charge.max() - cell.capacity_ah),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solver", choices=("riccati", "ipopt"), default="riccati")
    parser.add_argument("--scheme", default="safe", help="another scheme, for comparison")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth day")
    add_data_argument(parser)
    args = parser.parse_args()
    site = leaf_site()
    days_at = {minutes: price_days("de-2024", minutes, args.data)[:: args.every] for minutes in (5, 15, 60)}
    print("| Step, min | Days solved | With a violation | Over, mV | Over, A | Over, Ah | Drift, Ah |")
    print("|---|---|---|---|---|---|---|")
    for step_min, days in days_at.items():
        rows, violating = [], 0
        for day in days:
            plan = iv.solve(site, day, initial_soc=0.5, scheme=args.scheme, solver=args.solver, check=False)
            if plan.ok:
                replay = iv.simulate(plan)
                rows.append((*overshoots(replay), abs(replay.drift_ah)))
                violating += bool(replay.violations)
        worst = " | ".join(f"{value:.2g}" for value in np.max(rows or [[np.nan] * 4], axis=0))
        print(f"| {step_min} | {len(rows)} of {len(days)} | {violating} | {worst} |", flush=True)


if __name__ == "__main__":
    main()

"""What the battery model is worth: each day of the 2024 prices, planned four ways and run behind a BMS.

Each day starts half full and must end no lower. A replay that ends elsewhere is settled at that day's mean
price, at nominal voltage, so that no planner profits from charge that it failed to put back.
"""

import argparse
import dataclasses
import itertools
from collections import Counter
from typing import Any

import numpy as np

import ivqnlp as iv
from bench.real_prices import add_data_argument, price_days
from ivqnlp.studies.cases import leaf_site

SITE = leaf_site()
INITIAL_SOC = 0.5
EFFICIENCIES = (0.985, 0.98, 0.975, 0.97)  # one way
CELL_LIMITS = ("voltage", "current", "soc", "battery_kw")


@dataclasses.dataclass(frozen=True)
class Derating:
    """What a PE planner is told: an SOC window, a share of each current limit, and an efficiency."""

    min_soc: float
    max_soc: float
    charge: float
    discharge: float
    efficiency: float

    def site(self) -> iv.Site:
        cell = SITE.battery.cell
        cell = dataclasses.replace(
            cell,
            max_charge_current_a=self.charge * cell.max_charge_current_a,
            max_discharge_current_a=self.discharge * cell.max_discharge_current_a,
        )
        battery = dataclasses.replace(
            SITE.battery, cell=cell, min_soc=self.min_soc, max_soc=self.max_soc, pe_efficiency=self.efficiency
        )
        return dataclasses.replace(SITE, battery=battery)


def plan_day(site: iv.Site, day: iv.Forecast, **options: Any) -> iv.Plan:
    return iv.solve(site, day, initial_soc=INITIAL_SOC, solver="riccati", **options)


def breaks_cell_limits(plan: iv.Plan) -> bool:
    violations = iv.simulate(plan, site=SITE).violations
    return any(word in violation.limit for violation in violations for word in CELL_LIMITS)


def best_safe_derating(days: list[iv.Forecast]) -> Derating:
    """Of a grid of deratings, the one that promises most on a sample of days and is safe on all of them."""
    grid = itertools.product(
        np.arange(5, 40, 5) / 100, np.arange(70, 100, 5) / 100, (0.9,), (1.0, 0.3), EFFICIENCIES
    )
    sites = {derating: derating.site() for derating in itertools.starmap(Derating, grid)}
    sample, suspects = days[:: max(1, len(days) // 12)], list(days)
    for derating in sorted(
        sites, key=lambda d: sum(plan_day(sites[d], day, model="pe").cost for day in sample)
    ):
        unsafe = next(
            (d for d in suspects if breaks_cell_limits(plan_day(sites[derating], d, model="pe"))), None
        )
        if unsafe is None:
            return derating
        suspects.insert(0, suspects.pop(suspects.index(unsafe)))  # it will likely catch the next one too
    raise SystemExit("No derating on the grid is safe.")


def year(site: iv.Site, days: list[iv.Forecast], **options: Any) -> Counter[str]:
    total: Counter[str] = Counter()
    for day in days:
        plan = plan_day(site, day, **options)
        replay = iv.simulate(plan, site=SITE, enforce_limits=True)
        left_kwh = (replay.soc[-1] - INITIAL_SOC) * SITE.battery.nominal_kwh
        total.update(
            promised=-plan.cost,
            realised=-replay.cost + left_kwh * np.mean(day.buy_price),
            undelivered=replay.undelivered_kwh,
            unprotected=breaks_cell_limits(plan),
            protected=bool(replay.violations),
        )
    return total


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-min", type=float, default=15.0)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take every Nth day")
    add_data_argument(parser)
    args = parser.parse_args()
    days = price_days("de-2024", args.step_min, args.data)[:: args.every]
    derating = best_safe_derating(days)
    planners = {
        "PE": (SITE, {"model": "pe"}),
        "PE, derated until safe": (derating.site(), {"model": "pe"}),
        "IVQ, trapezoidal": (SITE, {"scheme": "trapezoidal"}),
        "IVQ, safe": (SITE, {"scheme": "safe"}),
    }
    print(
        "| Planner | Promised, EUR | Realised, EUR | Not delivered, kWh "
        "| Days beyond a cell limit without a BMS | Days with a violation behind the BMS |"
    )
    print("|---" * 6 + "|")
    for name, (site, options) in planners.items():
        total = year(site, days, **options)
        print(
            f"| {name} | {total['promised']:.2f} | {total['realised']:.2f} | {total['undelivered']:.2f} "
            f"| {total['unprotected']} | {total['protected']} |",
            flush=True,
        )
    print(
        f"\n{len(days)} days at {args.step_min:g} min. Derated PE: SOC {derating.min_soc:.0%} to "
        f"{derating.max_soc:.0%}, {derating.charge:.0%} of the charge and {derating.discharge:.0%} of the "
        f"discharge limit, {derating.efficiency:.1%} efficient each way."
    )


if __name__ == "__main__":
    main()

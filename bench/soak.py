"""A controller left alone on random synthetic sites, with every option.

The forecast errs, the SOC is read to 1 %, the clocks change, and some spells are infeasible. The targets are
no exception, flat memory, no broken limit of the cell, and no step that takes over 30 times the median of
iterations.
"""

import argparse
import dataclasses
import faulthandler
import resource
import sys
import time
import traceback
from collections import Counter
from datetime import datetime
from typing import NamedTuple
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np

import ivqnlp as iv
from bench.random_cases import stake, with_links, with_options
from ivqnlp.planning import controller as controlling
from ivqnlp.planning.temperature import site_at
from ivqnlp.simulation.run import REQUESTED_KW, Run
from ivqnlp.simulation.simulator import simulator_steps

TICKS = 200  # Each site runs so many steps.
MOST_OVER_MEDIAN = 30
_SITES_PER_REPORT = 100
_EVES = [datetime(2024, *day, 22, tzinfo=ZoneInfo("Europe/Berlin")) for day in ((3, 30), (10, 26))]
_OF_THE_CELL = ("min_voltage_v", "max_voltage_v", "max_charge_current_a", "max_discharge_current_a")


def soak_case(seed: int) -> tuple[iv.Site, iv.Forecast, iv.Forecast, int, dict]:
    """A site, its forecast, what really happens, the steps of a horizon, and the options of `solve`."""
    site, _, options = with_links(seed, with_options) if seed // 16 % 2 else with_options(seed)
    rng, battery, rated = np.random.default_rng([seed, 3]), site.battery, site.converter.rated_kw
    step_h, horizon = rng.choice([1 / 12, 0.25, 0.5, 1.0]), int(rng.choice([12, 24, 48, 96]))
    steps, price = TICKS + horizon, np.abs(with_options(seed).forecast.buy_price).mean()
    hour = 22 + step_h * np.arange(steps)

    def spells(chance: float) -> np.ndarray:
        return np.repeat(rng.random(steps) < 0.08, 6)[:steps] & (rng.random() < chance)

    buy = price * (1 + 0.5 * np.sin(hour * np.pi / 6) + 0.2 * rng.normal(size=steps) - 1.2 * spells(0.3))
    sell = [buy, buy - 0.4 * price, 0.0, 0.7 * price][rng.integers(4)]
    load_kw = rated * (rng.uniform(0, 0.3) * rng.gamma(3, 1 / 3, steps) + 2 * spells(0.3))
    pv_kw = rated * rng.uniform(0, 1.2) * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    away, room = spells(0.4), battery.max_soc - battery.min_soc
    limits = {
        "min_soc": spells(0.5) * (battery.min_soc + rng.uniform(0.2, 0.7) * room),
        "max_soc": np.where(spells(0.3), battery.min_soc + 0.8 * room, 1.0),
        "max_charge_kw": np.where(away, 0.0, np.where(spells(0.3), 0.3 * rated, np.inf)),
        "max_discharge_kw": np.where(away | spells(0.3), 0.0, np.inf),
        "drain_kw": away * rng.uniform(0, 0.1) * battery.nominal_kwh,
        "import_limit_kw": np.where(spells(0.2), 0.0, np.inf),
        "start": _EVES[rng.integers(2)],
    }
    noise = rng.gamma(10, 0.1, (2, steps))
    forecast = iv.Forecast(step_h, buy, sell, load_kw, pv_kw, **limits)
    actual = iv.Forecast(step_h, buy, sell, load_kw * noise[0], pv_kw * noise[1], **limits)
    battery = dataclasses.replace(
        battery,
        recovery_h=rng.uniform(0.5, 6) if rng.random() < 0.4 else None,
        soc_shortfall_price=10 * price if rng.random() < 0.15 else None,
    )
    site = dataclasses.replace(
        site,
        battery=battery,
        trading_block_h=site.trading_block_h and (2.0 if seed // 32 % 4 == 3 else max(0.5, step_h)),
        ramp_kw_per_min=site.ramp_kw_per_min and rated * rng.uniform(0.2, 1) / (60 * step_h),
    )
    return site, forecast, actual, horizon, options


class Plant(Run):
    """The simulator, one step at a time."""

    def __init__(self, site: iv.Site, actual: iv.Forecast, soc: float, has_bms: bool) -> None:
        self.capacity_ah, counts = site.battery.cell.capacity_ah, simulator_steps(actual, 15.0)
        options: dict = {"enforce_limits": has_bms, "rule": "trapezoidal", "keep_trace": False}
        super().__init__(site, actual, soc * self.capacity_ah, counts, **options)

    def hold(self, k: int, soc: float, battery_kw: float) -> float:
        """Run step k as if it were the first, and return the SOC at its end."""
        self.log.charge_ah[k] = self._outside[0] = soc * self.capacity_ah
        self._outside[1:], self.orders[REQUESTED_KW, k] = 1.0, battery_kw
        self.advance(k + 1)
        return float(self.log.charge_ah[k + 1] / self.capacity_ah)


class SiteResult(NamedTuple):
    iterations: np.ndarray
    statuses: Counter
    broken: list[str]
    losses: list[float]  # This has `_loss` for each step that the controller's bound cut short.


def run_site(seed: int, verbose: bool = False) -> SiteResult:
    """The plant's BMS cuts what a rounded SOC asks too much of."""
    site, forecast, actual, horizon, options = soak_case(seed)
    controller, soc, battery = iv.Controller(site, end=options["end"]), options["initial_soc"], site.battery
    temperature_c = 5.0 + seed % 21 if seed % 8 == 5 else None  # These sites have the LG M50.
    site = site_at(site, temperature_c)
    # With no BMS, and from the SOC that the controller was told, each set-point must be safe.
    plant, believed = Plant(site, actual, soc, True), Plant(site, actual, soc, False)
    kept = (1 - battery.self_discharge_per_day) ** (actual.step_h[0] / 24)
    result = SiteResult(np.empty(TICKS, int), Counter(), [], [])
    for k in range(TICKS):
        reading, ahead, before = round(soc, 2), forecast[k : k + horizon], vars(controller).copy()
        told = {"soc": reading, "temperature_c": None if k else temperature_c}
        plan = controller.step(ahead, **told)
        result.iterations[k] = plan.stats.iterations
        result.statuses[plan.status.value] += 1
        if plan.stats.iterations >= min(
            controlling.ITERATIONS_FOR_A_PLAN, controlling.ITERATIONS_FOR_A_FALLBACK
        ):
            unbounded = _unbounded_step(before, ahead, told)
            if unbounded.stats.iterations != plan.stats.iterations:
                result.losses.append(_loss(plan, unbounded))
        battery_kw = plan.set_point_kw(load_kw=actual.load_kw[k], pv_kw=actual.pv_kw[k])
        if verbose:
            print(f"{k}: SOC {reading}, {battery_kw:.4g} kW, {plan.stats.iterations} iterations,", end=" ")
            print(plan.status.value, *plan.notes)

        lowest, highest = min(battery.min_soc, reading) * kept, max(battery.max_soc, reading)
        is_inside = lowest - 1e-3 <= believed.hold(k, reading, battery_kw) <= highest + 1e-3
        if actual.drain_kw[k]:  # A trip takes its energy whatever the controller says.
            believed.log.records[k] = 0.0
        elif not is_inside:
            result.broken.append(f"the SOC range in step {k}")
        soc = min(max(plant.hold(k, soc, battery_kw), 0.0), 1.0)
        if k % 50 == 49:
            controller.restore_memory(controller.save_memory())
    result.broken.extend(str(found) for found in believed.settle()[1] if found.limit in _OF_THE_CELL)
    return result


def _unbounded_step(state: dict, forecast: iv.Forecast, told: dict) -> iv.Plan:
    """The step of a controller in this state, if it could take any number of iterations."""
    twin = object.__new__(iv.Controller)
    vars(twin).update(state)
    with mock.patch.object(controlling, "allow_iterations"):
        return twin.step(forecast, **told)


def _loss(plan: iv.Plan, unbounded: iv.Plan) -> float:
    """How much higher the objective is, as a share of the stake. It is infinite for a worse status."""
    ranks = [(other.ok, other.status is iv.Status.FALLBACK_SHORTFALL) for other in (plan, unbounded)]
    if ranks[0] < ranks[1]:
        return np.inf
    return (plan.objective - unbounded.objective) / stake(unbounded)


@dataclasses.dataclass
class Totals:
    """Iterations are only counted, so that the memory measured is the controller's."""

    iterations: Counter = dataclasses.field(default_factory=Counter)
    statuses: Counter = dataclasses.field(default_factory=Counter)
    ratios: list[float] = dataclasses.field(default_factory=list)
    losses: list[float] = dataclasses.field(default_factory=list)
    peaks_mb: list[float] = dataclasses.field(default_factory=list)
    exceptions: int = 0
    broken: int = 0

    def run(self, seed: int, verbose: bool) -> None:
        try:
            iterations, statuses, broken, losses = run_site(seed, verbose)
        except Exception:
            self.exceptions += 1
            print(f"Site {seed}: {traceback.format_exc()}")
            return
        # A step that is found infeasible at once takes no iteration, and says nothing of a usual one.
        counted = iterations[iterations > 0] if iterations.any() else np.ones(1, int)
        self.iterations.update(counted.tolist())
        self.statuses.update(statuses)
        self.ratios.append(counted.max() / np.median(counted))
        self.losses += losses
        self.broken += len(broken)
        self.peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
        if broken:
            print(f"Site {seed} broke {len(broken)} limit(s), first {broken[0]}")
        if self.ratios[-1] > MOST_OVER_MEDIAN:
            print(
                f"Site {seed}: step {iterations.argmax()} took {self.ratios[-1]:.0f} times the site's median"
            )
        if np.inf in losses:
            print(f"Site {seed}: the bound gave {losses.count(np.inf)} step(s) a worse status")

    def report(self) -> bool:
        """Print the figures so far, and return whether they meet the targets."""
        print(f"{self.statuses.total():,} steps in {time.process_time():.0f} s of CPU: {dict(self.statuses)}")
        print(f"  Exceptions: {self.exceptions}. Broken limits of the cell: {self.broken}")
        if not self.ratios:
            return False
        counts, weights = zip(*self.iterations.items(), strict=True)
        median, rare, longest = np.percentile(counts, [50, 99.9, 100], weights=weights, method="inverted_cdf")
        slow = sum(ratio > MOST_OVER_MEDIAN for ratio in self.ratios)
        print(
            f"  Iterations: median {median}, 99.9 % {rare}, longest {longest}, {longest / median:.1f} times"
        )
        print(f"  Over a site's own median: {max(self.ratios):.1f}; {slow} site(s) over {MOST_OVER_MEDIAN}")
        same = [loss for loss in self.losses if loss < np.inf]
        print(
            f"  Cut short: {len(self.losses)} step(s), {len(self.losses) - len(same)} to a worse status. "
            f"Of the rest, {sum(loss > 1e-4 for loss in same)} lost over 0.01 % of the stake, and the worst "
            f"{max(same, default=0.0):.2%}"
        )
        quarters = ", ".join(f"{self.peaks_mb[(len(self.peaks_mb) - 1) * n // 4]:.0f}" for n in range(1, 5))
        print(f"  Peak memory after each quarter, MB: {quarters}")
        return not (self.exceptions or self.broken or longest > MOST_OVER_MEDIAN * median)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--site", type=int, metavar="SEED", help="run this site alone, and print every step")
    args = parser.parse_args()
    faulthandler.enable()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    seeds = range(args.first_seed, args.first_seed + max(args.steps // TICKS, 1))
    totals = Totals()
    for done, seed in enumerate(seeds if args.site is None else [args.site]):
        if done and done % _SITES_PER_REPORT == 0:
            totals.report()
        totals.run(seed, args.site is not None)
    raise SystemExit(not totals.report())


if __name__ == "__main__":
    main()

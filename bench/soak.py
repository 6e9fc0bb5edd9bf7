"""A controller left alone on random synthetic sites, with every option.

The forecast errs, the SOC is read to 1 %, the clocks change, and some spells are infeasible. The targets are
no exception, flat memory, no broken limit of the cell, and no step that takes over 30 times the iterations
of its site's median.
"""

import argparse
import dataclasses
import resource
import traceback
from collections import Counter
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

import ivqnlp as iv
from bench.random_cases import with_links, with_options

TICKS = 200  # Each site runs so many steps.
MOST_OVER_MEDIAN = 30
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
        trading_block_h=site.trading_block_h and max(0.5, step_h),
        ramp_kw_per_min=site.ramp_kw_per_min and rated * rng.uniform(0.2, 1) / (60 * step_h),
    )
    return site, forecast, actual, horizon, options


def run_site(seed: int, statuses: Counter, broken: Counter) -> np.ndarray:
    """The iterations of each step. The plant's BMS cuts what a rounded SOC asks too much of."""
    site, forecast, actual, horizon, options = soak_case(seed)
    controller, soc = iv.Controller(site, end=options["end"]), options["initial_soc"]
    # The simulator is told of one step at a time, which may begin inside a block.
    plant = dataclasses.replace(site, trading_block_h=None, demand_charge=None)
    iterations, battery = np.empty(TICKS), site.battery
    for k in range(TICKS):
        reading, now = round(soc, 2), actual[k : k + 1]
        plan = controller.step(forecast[k : k + horizon], soc=reading)
        iterations[k] = plan.stats.iterations
        statuses[plan.status.value] += 1
        given = {"battery_kw": plan.set_point_kw(load_kw=now.load_kw[0], pv_kw=now.pv_kw[0]), "step_s": 15}

        # With no BMS, and from the SOC that the controller was told, the set-point must be safe.
        believed = iv.simulate_schedule(plant, now, initial_soc=reading, **given)
        limits = [v.limit for v in believed.violations if v.limit in _OF_THE_CELL]
        lowest = min(battery.min_soc, reading) * (1 - battery.self_discharge_per_day) ** (now.step_h[0] / 24)
        if not lowest - 1e-3 <= believed.soc[-1] <= max(battery.max_soc, reading) + 1e-3:
            limits.append("the SOC range")
        if not now.drain_kw[0]:  # A trip takes its energy whatever the controller says.
            broken.update((seed, limit) for limit in limits)

        replay = iv.simulate_schedule(plant, now, initial_soc=soc, enforce_limits=True, **given)
        soc = float(np.clip(replay.soc[-1], 0.0, 1.0))
        if k % 50 == 49:
            controller.restore_memory(controller.save_memory())
    return iterations


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + max(args.steps // TICKS, 1))
    statuses, broken, ratios, peaks_mb, exceptions = Counter(), Counter(), [], [], 0
    for seed in seeds:
        try:
            iterations = run_site(seed, statuses, broken)
        except Exception:
            exceptions += 1
            print(f"Site {seed}: {traceback.format_exc()}", flush=True)
            continue
        # A step that is found infeasible at once takes no iteration, and says nothing of a usual one.
        median = np.median(iterations[iterations > 0]) if iterations.any() else 1.0
        ratios.append(iterations.max() / median)
        if ratios[-1] > MOST_OVER_MEDIAN:
            step = iterations.argmax()
            print(f"Site {seed}: step {step} took {iterations[step]:.0f} iterations, the median {median:.0f}")
        peaks_mb.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    slow = sum(ratio > MOST_OVER_MEDIAN for ratio in ratios)
    print(f"{statuses.total():,} steps on {len(seeds):,} sites: {dict(statuses)}")
    print(f"Exceptions: {exceptions}. Broken limits of the cell, by site: {dict(broken) or 0}")
    print(f"Longest step over its site's median: {max(ratios):.1f}; {slow} site(s) over {MOST_OVER_MEDIAN}")
    quarters = ", ".join(f"{peaks_mb[(len(peaks_mb) - 1) * n // 4]:.0f}" for n in range(1, 5))
    print(f"Peak memory after each quarter, MB: {quarters}")
    raise SystemExit(bool(exceptions or broken or slow))


if __name__ == "__main__":
    main()

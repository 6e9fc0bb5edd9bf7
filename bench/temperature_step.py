"""What a change of temperature adds to a controller's step, on a synthetic day of 96 steps.

python -m bench.temperature_step

Times are the thread's own CPU time. On a busy machine, a step that outlasts its time slice waits for the next
one, and a clock on the wall would blame the temperature for that.
"""

import itertools
import time
import warnings

import numpy as np

import ivqnlp as iv
from bench.timing import markdown_table

STEPS = 300


def main() -> None:
    warnings.filterwarnings("ignore", "The cell was measured", iv.DataWarning)
    rng = np.random.default_rng(0)
    hours = np.arange(STEPS + 96) / 4
    price = 0.10 + 0.05 * np.sin(np.pi * hours / 6) + rng.normal(0.0, 0.01, len(hours))
    # The default search runs only where a plan can have several optima, as at negative prices.
    forecasts = {"no": iv.Forecast(0.25, price, price), "yes": iv.Forecast(0.25, price - 0.08, price - 0.08)}
    drifting_c = 20.0 + 17.0 * np.sin(np.pi * hours / 12) + rng.normal(0.0, 0.1, len(hours))
    rows = []
    for name, (searches, forecast) in itertools.product(iv.cells.__all__, forecasts.items()):
        cell = getattr(iv.cells, name)()
        site = iv.Site(
            iv.Battery(cell, 100, round(60 / cell.capacity_ah)), iv.converters.sunny_boy_storage(11)
        )
        controllers = [iv.Controller(site, end=iv.EndValue(0.1)) for _ in range(2)]
        socs, seconds, warm = [0.5, 0.5], np.zeros((STEPS, 2)), 0
        for k in range(STEPS):
            day = forecast[k : k + 96]
            # The two take turns, so that both meet the same load on the machine.
            for which, celsius in enumerate((None, drifting_c[k])):
                began = time.thread_time()
                plan = controllers[which].step(day, soc=socs[which], temperature_c=celsius)
                seconds[k, which] = time.thread_time() - began
                socs[which] = float(np.clip(plan.soc[1], 0.0, 1.0))
            warm += plan.stats.warm_started
        steady_ms, changing_ms = 1000 * np.median(seconds, axis=0)
        times = (f"{ms:.2f}" for ms in (steady_ms, changing_ms, changing_ms - steady_ms))
        rows.append([name, searches, *times, warm])
    header = ["Cell", "Search", "Median step, ms", "With a new temperature, ms", "Added, ms"]
    print(markdown_table([*header, f"Warm starts of {STEPS}"], rows))


if __name__ == "__main__":
    main()

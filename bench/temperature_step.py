"""What a change of temperature adds to a controller's step, on a synthetic day of 96 steps.

python -m bench.temperature_step
"""

import functools
import warnings

import numpy as np

import ivqnlp as iv
from bench.timing import markdown_table, timed

STEPS = 300


def main() -> None:
    warnings.filterwarnings("ignore", "The cell was measured", iv.DataWarning)
    rng = np.random.default_rng(0)
    hours = np.arange(STEPS + 96) / 4
    price = 0.10 + 0.05 * np.sin(np.pi * hours / 6) + rng.normal(0.0, 0.01, len(hours))
    forecast = iv.Forecast(0.25, price, price)
    drifting_c = 20.0 + 17.0 * np.sin(np.pi * hours / 12) + rng.normal(0.0, 0.1, len(hours))
    rows = []
    for name in iv.cells.__all__:
        cell = getattr(iv.cells, name)()
        site = iv.Site(
            iv.Battery(cell, 100, round(60 / cell.capacity_ah)), iv.converters.sunny_boy_storage(11)
        )
        controllers = [iv.Controller(site, end=iv.EndValue(0.1)) for _ in range(2)]
        socs, seconds, warm = [0.5, 0.5], np.zeros((STEPS, 2)), 0
        for k in range(STEPS):
            day = forecast[k : k + 96]
            for which, celsius in enumerate(
                (None, drifting_c[k])
            ):  # In turns, so that both meet the same load.
                step = functools.partial(controllers[which].step, day, soc=socs[which], temperature_c=celsius)
                seconds[k, which], plan = timed(step)
                socs[which] = float(np.clip(plan.soc[1], 0.0, 1.0))
            warm += plan.stats.warm_started
        steady_ms, changing_ms = 1000 * np.median(seconds, axis=0)
        rows.append([name, *(f"{ms:.2f}" for ms in (steady_ms, changing_ms, changing_ms - steady_ms)), warm])
    header = ["Cell", "Median step, ms", "With a new temperature, ms", "Added, ms", f"Warm starts of {STEPS}"]
    print(markdown_table(header, rows))


if __name__ == "__main__":
    main()

"""Simulated seconds per second of the whole call, on a synthetic schedule. The target is 5 million."""

import time

import numpy as np

from ivqnlp.model.forecast import Forecast
from ivqnlp.simulation.simulator import simulate_schedule
from ivqnlp.studies.cases import leaf_site

STEPS = 30 * 96
REPEATS = 5


def main() -> None:
    site = leaf_site()
    wave = np.sign(np.sin(np.pi * (np.arange(STEPS) + 0.5) / 4))  # an hour each way
    forecast = Forecast(np.full(STEPS, 0.25), 0.3, 0.1)
    within_kw = np.where(wave > 0, 7.85, -8.0)
    runs = {
        "within the limits, trapezoidal": (within_kw, {}),
        "within the limits, forward": (within_kw, {"rule": "forward"}),
        "within the limits, limits enforced": (within_kw, {"enforce_limits": True}),
        "far beyond the limits": (25.0 * wave, {}),
        "far beyond the limits, limits enforced": (25.0 * wave, {"enforce_limits": True}),
    }
    print("| 30 days at 1 s | Seconds with power cut | Million simulated s per s |\n|---|---|---|")
    for name, (power_kw, options) in runs.items():
        seconds = []
        for _ in range(REPEATS):
            began = time.perf_counter()
            replay = simulate_schedule(site, forecast, initial_soc=0.7, battery_kw=power_kw, **options)
            seconds.append(time.perf_counter() - began)
        cut = np.mean(replay.battery_kw != replay.requested_kw)
        print(f"| {name} | {cut:.0%} | {len(replay.charge_ah) / min(seconds) / 1e6:.1f} |")


if __name__ == "__main__":
    main()

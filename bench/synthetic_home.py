"""A synthetic home in steps of 15 minutes."""

import numpy as np

import ivqnlp as iv


def synthetic_home(steps: int, seed: int = 0) -> iv.Forecast:
    rng, hour = np.random.default_rng(seed), np.arange(steps) / 4
    buy = 0.25 + 0.1 * np.sin(hour * np.pi / 6) + 0.02 * rng.normal(size=steps)
    pv_kw = 9 * np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    return iv.Forecast(0.25, buy, buy - 0.08, rng.uniform(0.5, 4, steps), pv_kw)

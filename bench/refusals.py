"""How soon `solve` says that there is no plan, and how far it overruns `time_limit_s`, in CPU time.

The targets: with either solver, "infeasible" takes at most 10 times a Riccati solve of that length; and a
time limit is overrun by at most a fifth or a millisecond.
"""

import dataclasses
import time
from typing import Any

import numpy as np

import ivqnlp as iv
from bench.home import DAY

_TRIES = 5


def cpu_ms(site: iv.Site, forecast: iv.Forecast, **options: Any) -> tuple[float, iv.Plan]:
    """The best of a few solves."""
    best = np.inf
    for _ in range(_TRIES):
        began = time.process_time()
        plan = iv.solve(site, forecast, initial_soc=0.5, check=False, **options)
        best = min(best, time.process_time() - began)
    return 1e3 * best, plan


def waves(days: int, sell_price: float) -> iv.Forecast:
    wave = np.sin(np.arange(DAY * days) * 2 * np.pi / DAY)
    return iv.Forecast(0.25, 0.25 + 0.1 * wave, sell_price, 1.5 + 0.5 * wave)


def infeasible_rows(site: iv.Site) -> list[list[Any]]:
    """For each cause and length: a feasible Riccati solve in ms, and each solver's refusal against that."""
    few_cycles = dataclasses.replace(site.battery, max_cycles_per_day=0.05)
    causes: dict[str, dict[str, Any]] = {
        "import_limit_kw": {"import_limit_kw": 0.5},
        "max_cycles_per_day": {"import_limit_kw": 1.8, "battery": few_cycles},
    }
    rows = []
    for cause, changes in causes.items():
        impossible = dataclasses.replace(site, **changes)
        for days in (1, 7):
            forecast = waves(days, 0.05)
            usual_ms, _ = cpu_ms(
                dataclasses.replace(impossible, import_limit_kw=5), forecast, solver="riccati"
            )
            rows.append([cause, days, f"{usual_ms:.2f}"])
            for solver in ("riccati", "ipopt"):
                ms, plan = cpu_ms(impossible, forecast, solver=solver)
                assert plan.status is iv.Status.INFEASIBLE and cause in plan.notes[0]
                rows[-1].append(f"{ms:.2f} ({ms / usual_ms:.1f}×)")
    return rows


def overrun_rows(site: iv.Site) -> list[list[Any]]:
    """Limits from a tenth of a whole solve's time up to all of it, and the one that is overrun most."""
    rows = []
    for days in (1, 30):
        forecast = waves(days, 0.2)
        whole_ms, _ = cpu_ms(site, forecast, solver="riccati")
        limits_ms = whole_ms * np.linspace(0.1, 1.0, 10)
        over_ms = [
            cpu_ms(site, forecast, solver="riccati", time_limit_s=ms / 1e3)[0] - ms for ms in limits_ms
        ]
        worst = np.argmax(over_ms / np.maximum(0.2 * limits_ms, 1.0))
        rows.append([days, *(f"{ms:.2f}" for ms in (whole_ms, limits_ms[worst], over_ms[worst]))])
    return rows

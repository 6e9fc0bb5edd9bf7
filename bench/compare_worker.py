"""One side of `bench.compare`. It answers requests on its standard input, and must run on any release."""

import functools
import json
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ivqnlp as iv
from bench.random_cases import random_case, stake
from bench.synthetic_home import synthetic_home
from bench.timing import best_of
from ivqnlp.studies.cases import leaf_site, sine_case

TURN_S = 0.1
LOOP_STEPS = 48

Job = Callable[[], object]


def day(solver: str = "riccati") -> Job:
    return functools.partial(iv.solve, leaf_site(), synthetic_home(96), initial_soc=0.5, solver=solver)


def sine() -> Job:
    site, forecast, soc, end = sine_case(1)
    return functools.partial(iv.solve, site, forecast, initial_soc=soc, end=end, solver="riccati")


def loop() -> Job:
    controller, series = iv.Controller(leaf_site(), end=iv.EndValue(0.3)), synthetic_home(96 + LOOP_STEPS)

    def run() -> None:
        controller.reset()
        soc = 0.5
        for k in range(LOOP_STEPS):
            soc = controller.step(series[k : k + 96], soc=soc).soc[1]

    return run


JOBS: dict[str, Callable[[], Job]] = {
    "a day of 96 steps": day,
    "the sine case, 2,161 steps": sine,
    f"{LOOP_STEPS} MPC steps": loop,
    "the day in Ipopt": functools.partial(day, "ipopt"),
    "the day's replay": lambda: functools.partial(iv.simulate, day()()),
}


@functools.cache
def prepared(job: str) -> Job:
    return JOBS[job]()


def objectives(solver: str, search: str, cases: int) -> list[tuple[float, float]]:
    """The objective of each seeded case, NaN if it has no plan, and the money at stake."""
    plans = (
        iv.solve(site, forecast, solver=solver, search=search, check=False, **options)
        for site, forecast, options in map(random_case, range(cases))
    )
    return [(plan.objective, stake(plan)) for plan in plans]


def use_cells(folder: str) -> None:
    """Take the catalogue's cells from `folder`; the first side to ask puts its own there."""
    for name in iv.cells.__all__:
        path = Path(folder, f"{name}.json")
        if not path.exists():
            iv.write_cell(getattr(iv.cells, name)(), path)
        setattr(iv.cells, name, functools.cache(functools.partial(iv.read_cell, path)))


REQUESTS: dict[str, Callable[..., Any]] = {
    "time": lambda job: best_of(prepared(job), budget_s=TURN_S)[0],
    "use_cells": use_cells,
    "objectives": objectives,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", iv.DataWarning)
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps(REQUESTS[name](*arguments)), flush=True)

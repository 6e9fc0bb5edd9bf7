"""`solve_many` on a Dask cluster of two workers against a plain loop (target: 1.3× on 20,000 days).

Each round has a new cluster, as even an idle one would slow the loop down.
"""

import argparse
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from distributed import Client

import ivqnlp as iv
from bench.synthetic_home import synthetic_home
from bench.timing import markdown_table, timed
from ivqnlp.studies.cases import leaf_site

_OBJECTIVE = operator.attrgetter("objective")
_KEPT = {"plans": None, "objectives": _OBJECTIVE}


def _loop(cases: list[dict], keep: Callable | None, **shared: Any) -> list:
    plans = (iv.solve(**case, **shared) for case in cases)
    return list(plans if keep is None else map(keep, plans))


def _seconds(way: Callable[..., list], cases: list[dict], found: set[tuple[float, ...]]) -> list[float]:
    """The time for each thing kept. The objectives are added to `found`."""
    way(cases[:500], keep=None)  # Every process has then loaded its kernels.
    times = []
    for keep in _KEPT.values():
        seconds, results = timed(functools.partial(way, cases, keep=keep))
        found.add(tuple(results if keep else map(_OBJECTIVE, results)))
        times.append(seconds)
        del results
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=9)
    args = parser.parse_args()
    shared: dict[str, Any] = {"site": leaf_site(), "initial_soc": 0.5, "solver": "riccati"}
    cases = [{"forecast": synthetic_home(96, seed)} for seed in range(args.days)]

    looped, spread, found = [], [], set[tuple[float, ...]]()
    for _ in range(args.rounds):
        looped.append(_seconds(functools.partial(_loop, **shared), cases, found))
        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            on_cluster = functools.partial(iv.solve_many, executor=client.get_executor(), **shared)
            spread.append(_seconds(on_cluster, cases, found))
    if len(found) > 1:
        raise SystemExit("The runs gave different objectives.")

    rows = []
    for kept, loop_s, dask_s in zip(_KEPT, np.transpose(looped), np.transpose(spread), strict=True):
        ratios = loop_s / dask_s
        medians = [f"{np.median(values):.2f}" for values in (loop_s, dask_s, ratios)]
        rows.append([kept, *medians, f"{ratios.min():.2f} to {ratios.max():.2f}"])
    print(f"{args.days:,} synthetic days of 96 steps, medians of {args.rounds} rounds")
    print(markdown_table(["Kept", "Loop, s", "Dask, s", "Times as fast", "In single rounds"], rows))


if __name__ == "__main__":
    main()

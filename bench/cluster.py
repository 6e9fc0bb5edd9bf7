"""`solve_many` on a Dask cluster of two workers against a plain loop (target: 1.3× on 20,000 days)."""

import argparse
import functools
import operator
from typing import Any

from distributed import Client

import ivqnlp as iv
from bench.synthetic_home import synthetic_home
from bench.timing import markdown_table, timed
from ivqnlp.studies.cases import leaf_site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=20_000)
    parser.add_argument("--rounds", type=int, default=3, help="the best of these counts")
    args = parser.parse_args()
    shared: dict[str, Any] = {"site": leaf_site(), "initial_soc": 0.5, "solver": "riccati"}
    cases = [{"forecast": synthetic_home(96, seed)} for seed in range(args.days)]
    objective = operator.attrgetter("objective")

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        on_cluster = functools.partial(iv.solve_many, executor=client.get_executor(), **shared)
        ways = {
            "a loop, keeping the plans": lambda days: [iv.solve(**case, **shared) for case in days],
            "Dask, keeping the plans": on_cluster,
            "a loop, keeping the objectives": lambda days: [
                iv.solve(**case, **shared).objective for case in days
            ],
            "Dask, keeping the objectives": functools.partial(on_cluster, keep=objective),
        }
        for way in ways.values():
            way(cases[:500])  # Every process has then loaded its kernels.
        best, expected = dict.fromkeys(ways, float("inf")), None
        for _ in range(args.rounds):
            for name, way in ways.items():
                seconds, results = timed(functools.partial(way, cases))
                results = [objective(each) if isinstance(each, iv.Plan) else each for each in results]
                expected, best[name] = expected or results, min(best[name], seconds)
                if results != expected:
                    raise SystemExit(f"{name} gave other objectives than the first loop.")

    rows = [
        [name, f"{seconds:.2f}", f"{best[name.replace('Dask', 'a loop')] / seconds:.2f}"]
        for name, seconds in best.items()
    ]
    print(markdown_table([f"{args.days:,} synthetic days of 96 steps", "s", "× the loop"], rows))


if __name__ == "__main__":
    main()

"""`solve_many` in threads against a plain loop, with the Riccati solver (target: 1.6× on two cores)."""

import argparse

import ivqnlp as iv
from bench.real_prices import add_data_argument, price_days
from bench.timing import markdown_table, timed
from ivqnlp.studies.cases import leaf_site

ROUNDS = 40


def row(days: list[iv.Forecast]) -> list[str]:
    site = leaf_site()
    cases = [{"site": site, "forecast": day, "initial_soc": 0.5} for day in days]
    looped, threaded = [], []
    for _ in range(ROUNDS):
        loop_s, plans = timed(lambda: [iv.solve(**case, solver="riccati") for case in cases])
        threads_s, same = timed(lambda: iv.solve_many(cases))
        if [plan.objective for plan in plans] != [plan.objective for plan in same]:
            raise SystemExit("Threads gave other objectives than the loop.")
        looped.append(loop_s)
        threaded.append(threads_s)
    loop_s, threads_s = min(looped), min(threaded)
    return [
        f"{len(days)}",
        f"{len(days[0])}",
        f"{1e3 * loop_s:.0f}",
        f"{1e3 * threads_s:.0f}",
        f"{loop_s / threads_s:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    iv.warmup()
    rows = [row(price_days("de-2024", step_min, data)) for step_min in (60, 15, 5)]
    print(markdown_table(["Cases", "Steps", "Loop, ms", "Threads, ms", "×"], rows))


if __name__ == "__main__":
    main()

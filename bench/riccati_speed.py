"""Our whole `solve(solver="riccati")` against the peers' solve alone, on the sine case; and long horizons.

The targets against CasADi + Ipopt, to the same objective within 1e-5: 40× at 73 steps and 75× at 217 and
2,161. The safe scheme costs at most 2.5× the trapezoidal. A year at 15 min takes under a second, and at
1 min under 1 GB. The solvers take turns, so that all meet the same load.
"""

import argparse
import multiprocessing
import resource
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import ivqnlp as iv
from bench.peers import PeerResult, casadi_fatrop, casadi_ipopt, highs_pe
from bench.real_prices import add_data_argument, home_forecast, price_days, price_forecast
from bench.timing import best_of, markdown_table, timed
from ivqnlp.studies.cases import Study, leaf_site, sine_case

REAL_DAY = 14  # 15 January 2024, the case of 96 steps
ROUNDS = 7
TURN_S = 0.15
REFERENCE = "CasADi + Ipopt"


def ours(case: Study, scheme: str) -> Callable[[], PeerResult]:
    site, forecast, soc, end = case

    def solve() -> PeerResult:
        seconds, plan = timed(
            lambda: iv.solve(site, forecast, initial_soc=soc, end=end, scheme=scheme, solver="riccati")
        )
        return PeerResult(seconds, plan.objective, plan.stats.iterations, plan.stats.solver == "riccati")

    return solve


def fastest_by_turns(solvers: dict[str, Callable[[], PeerResult]]) -> dict[str, PeerResult]:
    runs: dict[str, list[PeerResult]] = {name: [] for name in solvers}
    for _ in range(ROUNDS):
        for name, solve in solvers.items():
            spent_s = 0.0
            while spent_s < TURN_S:
                runs[name].append(solve())
                spent_s += runs[name][-1].seconds
    return {name: min(results, key=lambda run: run.seconds) for name, results in runs.items()}


def against_peers(data: Path) -> str:
    rows = []
    real_day = Study(leaf_site(), price_days("de-2024", 15, data)[REAL_DAY], 0.5, iv.EndCyclic())
    for case in [*map(sine_case, (30, 10, 1)), real_day]:
        same_model = {
            REFERENCE: casadi_ipopt(*case),
            "CasADi + Fatrop": casadi_fatrop(*case),
            "ours, trapezoidal": ours(case, "trapezoidal"),
        }
        best = fastest_by_turns(same_model | {"ours, safe": ours(case, "safe"), "HiGHS, PE": highs_pe(*case)})
        steps, reference = len(case.forecast), best[REFERENCE]
        for name, run in best.items():
            gap = (
                f"{abs(run.objective / reference.objective - 1):.0e}" if name in same_model else "other model"
            )
            per_step = f"{1e9 * run.seconds / (steps * run.iterations):,.0f}" if run.iterations else ""
            timing = [f"{1e3 * run.seconds:.3g}", f"{reference.seconds / run.seconds:.3g}"]
            rows.append(
                [f"{steps:,}", name, *timing, run.iterations or "", per_step, gap if run.solved else "failed"]
            )
    header = ["Steps", "Solver", "ms", "×", "Iterations", "ns a step and iteration", "Objective differs by"]
    return markdown_table(header, rows)


def year(kind: str, step_min: float, data: Path) -> list[Any]:
    """Run in a process of its own, whose peak memory is then all that a user's would take."""
    forecast = home_forecast(step_min, data) if kind == "home" else price_forecast("de-2024", step_min, data)
    forecast = forecast[: round(365 * 24 * 60 / step_min)]
    iv.solve(leaf_site(), forecast[:8], initial_soc=0.5, solver="riccati")

    def solve() -> tuple[int, str]:
        stats = iv.solve(leaf_site(), forecast, initial_soc=0.5, solver="riccati").stats
        return stats.iterations, stats.solver

    seconds, (iterations, solver) = best_of(solve) if step_min > 1 else timed(solve)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    per_step = 1e9 * seconds / (len(forecast) * iterations)
    return [
        kind,
        f"{len(forecast):,}",
        solver,
        f"{seconds:.2f}",
        iterations,
        f"{per_step:.0f}",
        f"{peak_mb:.0f}",
    ]


def long_horizons(data: Path) -> str:
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver"), max_tasks_per_child=1) as pool:
        rows = [
            pool.submit(year, kind, step, data).result() for step in (15, 1) for kind in ("arbitrage", "home")
        ]
    return markdown_table(
        ["Year", "Steps", "Solver", "s", "Iterations", "ns a step and iteration", "Peak MB"], rows
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    iv.warmup()
    print(long_horizons(data), end="\n\n", flush=True)
    print(against_peers(data))


if __name__ == "__main__":
    main()

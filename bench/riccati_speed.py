"""Our whole `solve(solver="riccati")` against the peers' solve alone, on the sine case and a real day.

The targets against CasADi + Ipopt, to the same objective within 1e-5: 40× at 73 steps and 75× at 217 and
2,161. The aims on the day are 200×, and 5× against PIQP. The solvers take turns, to meet the same load.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import ivqnlp as iv
from bench.peers import PeerResult, casadi_fatrop, casadi_ipopt, highs_pe, piqp_pe
from bench.real_prices import add_data_argument, price_days
from bench.timing import markdown_table, timed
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
        others = {"ours, safe": ours(case, "safe"), "HiGHS, PE": highs_pe(*case), "PIQP, PE": piqp_pe(*case)}
        best = fastest_by_turns(same_model | others)
        # Generated code could at best make the model's functions free.
        fatrop = best["CasADi + Fatrop"]
        best["Fatrop less its functions"] = fatrop._replace(seconds=fatrop.seconds - fatrop.function_seconds)
        steps, reference = len(case.forecast), best[REFERENCE]
        for name, run in best.items():
            alike = best["HiGHS, PE"] if name.endswith("PE") else reference
            gap = "other model" if name == "ours, safe" else f"{abs(run.objective / alike.objective - 1):.0e}"
            per_step = f"{1e9 * run.seconds / (steps * run.iterations):,.0f}" if run.iterations else ""
            timing = [f"{1e3 * run.seconds:.3g}", f"{reference.seconds / run.seconds:.3g}"]
            rows.append(
                [f"{steps:,}", name, *timing, run.iterations or "", per_step, gap if run.solved else "failed"]
            )
    header = ["Steps", "Solver", "ms", "×", "Iterations", "ns a step and iteration", "Objective differs by"]
    return markdown_table(header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    data = parser.parse_args().data
    print(against_peers(data))


if __name__ == "__main__":
    main()

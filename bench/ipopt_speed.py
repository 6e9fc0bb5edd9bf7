"""Our whole `solve()` with Ipopt against CasADi's solve alone, on the trapezoidal sine case.

The targets: at least 2× at each size, to the same objective within 1e-5, and time and memory per step that
grow by at most 1.5× from 2,161 to 21,601 steps. The solvers take turns, so that all meet the same load.
"""

from collections.abc import Callable

import ivqnlp as iv
from bench.peers import PeerResult, casadi_ipopt
from bench.timing import markdown_table, timed
from ivqnlp.solvers.ipopt.linear.selection import working
from ivqnlp.studies.cases import sine_case

IN_A_ROW = {30.0: 20, 10.0: 8, 1.0: 2}  # by step length in minutes
ROUNDS = 7
GROWTH_STEP_MIN = (1.0, 0.1)
TUNED, DEFAULT = "CasADi, tuned", "CasADi, Ipopt's defaults"


def ours(step_min: float, linear_solver: str) -> Callable[[], PeerResult]:
    site, forecast, soc, end = sine_case(step_min)
    options = {"scheme": "trapezoidal", "solver": "ipopt", "linear_solver": linear_solver}

    def solve() -> PeerResult:
        seconds, plan = timed(lambda: iv.solve(site, forecast, initial_soc=soc, end=end, **options))
        return PeerResult(seconds, plan.objective, plan.stats.iterations, plan.ok)

    return solve


def against_casadi() -> str:
    rows = []
    for step_min, in_a_row in IN_A_ROW.items():
        case = sine_case(step_min)
        solvers = {TUNED: casadi_ipopt(*case), DEFAULT: casadi_ipopt(*case, tuned=False)}
        solvers |= {f"ours, {name}": ours(step_min, name) for name in working()}
        results: dict[str, list[PeerResult]] = {name: [] for name in solvers}
        for _ in range(ROUNDS):
            for name, solve in solvers.items():
                results[name] += [solve() for _ in range(in_a_row)]
        best = {name: min(runs, key=lambda run: run.seconds) for name, runs in results.items()}
        for name, run in best.items():
            if not run.solved:
                raise SystemExit(f"{name} did not solve the case at {step_min:g} min.")
            speed_ups = (f"{best[peer].seconds / run.seconds:.2f}" for peer in (TUNED, DEFAULT))
            gap = f"{abs(run.objective / best[TUNED].objective - 1.0):.0e}"
            rows.append(
                [f"{len(case.forecast):,}", name, f"{1e3 * run.seconds:.1f}", run.iterations, *speed_ups, gap]
            )
    header = ["Steps", "Solver", "ms", "Iterations", "× tuned", "× defaults", "Objective differs by"]
    return markdown_table(header, rows)


def growth() -> str:
    sweep = {"step_min": GROWTH_STEP_MIN, "schemes": "trapezoidal", "models": "ivq", "solvers": "auto"}
    sizes = zip(*(iv.scaling_profile(**sweep).runs for _ in range(ROUNDS)), strict=True)
    small, large = (min(runs, key=lambda run: run.total_s) for runs in sizes)
    if not (small.ok and large.ok):
        raise SystemExit(small.error or large.error)
    per_step = [
        (1e6 * run.total_s / run.steps, 1e3 * run.peak_memory_mb / run.steps) for run in (small, large)
    ]
    rows = [
        [f"{run.steps:,}", run.iterations, *(f"{value:.1f}" for value in values)]
        for run, values in zip((small, large), per_step, strict=True)
    ]
    rows.append(["growth", "", *(f"{after / before:.2f}" for before, after in zip(*per_step, strict=True))])
    return markdown_table(["Steps", "Iterations", "µs a step", "kB a step"], rows)


def main() -> None:
    print(against_casadi(), end="\n\n", flush=True)
    print(growth())


if __name__ == "__main__":
    main()

"""Our whole `solve()` with Ipopt against CasADi's solve alone, on the trapezoidal sine case.

The targets: at least 2× at each size, to the same objective within 1e-5, and time and memory per step that
grow by at most 1.5× from 2,161 to 21,601 steps. The solvers take turns, so that all meet the same load.
"""

import functools
from collections.abc import Callable

import ivqnlp as iv
from bench.peers import casadi_ipopt
from bench.timing import markdown_table, timed
from ivqnlp.solvers.ipopt.linear_solvers import working
from ivqnlp.studies.cases import sine_case

ROUNDS = {30.0: 15, 10.0: 8, 1.0: 3}  # by step length in minutes
IN_A_ROW = 3
GROWTH_STEP_MIN = (1.0, 0.1)


def ours(step_min: float, linear_solver: str) -> Callable[[], iv.Plan]:
    site, forecast, initial_soc, end = sine_case(step_min)
    options = {"scheme": "trapezoidal", "solver": "ipopt", "linear_solver": linear_solver}
    return functools.partial(iv.solve, site, forecast, initial_soc=initial_soc, end=end, **options)


def against_casadi() -> str:
    rows = []
    for step_min, rounds in ROUNDS.items():
        peer = casadi_ipopt(*sine_case(step_min))
        solvers = {name: ours(step_min, name) for name in working()}
        theirs, mine = [], {name: [] for name in solvers}
        for _ in range(rounds):
            theirs += [peer() for _ in range(IN_A_ROW)]
            for name, call in solvers.items():
                mine[name] += [timed(call) for _ in range(IN_A_ROW)]
        best = min(theirs, key=lambda result: result.seconds)
        if not best.solved:
            raise SystemExit(f"CasADi did not solve the case at {step_min:g} min.")
        steps = f"{len(sine_case(step_min).forecast):,}"
        rows.append([steps, "CasADi + Ipopt", f"{1e3 * best.seconds:.1f}", best.iterations, "1", "", ""])
        for name in solvers:
            seconds, plan = min(mine[name], key=lambda run: run[0])
            speed_up, share = best.seconds / seconds, plan.stats.seconds["linear_solver"] / seconds
            gap = abs(plan.objective / best.objective - 1.0)
            figures = f"{1e3 * seconds:.1f}", plan.stats.iterations, f"{speed_up:.2f}", f"{share:.0%}"
            rows.append([steps, f"ours, {name}", *figures, f"{gap:.0e}"])
    header = [
        "Steps",
        "Solver",
        "ms",
        "Iterations",
        "Speed-up",
        "In the linear solver",
        "Objective differs by",
    ]
    return markdown_table(header, rows)


def growth() -> str:
    profile = iv.scaling_profile(
        step_min=GROWTH_STEP_MIN, schemes="trapezoidal", models="ivq", solvers="auto"
    )
    rows = []
    for run in profile.runs:
        if not run.ok:
            raise SystemExit(run.error)
        rows.append(
            [
                f"{run.steps:,}",
                run.iterations,
                1e6 * run.total_s / run.steps,
                1e3 * run.peak_memory_mb / run.steps,
            ]
        )
    rows.append(
        ["growth", "", *(large / small for small, large in zip(rows[0][2:], rows[1][2:], strict=True))]
    )
    shown = [[*row[:2], *(f"{value:.2f}" for value in row[2:])] for row in rows]
    return markdown_table(["Steps", "Iterations", "µs a step", "kB a step"], shown)


def main() -> None:
    print(against_casadi(), end="\n\n", flush=True)
    print(growth())


if __name__ == "__main__":
    main()

"""`ivqnlp scaling [CASE.toml] --out DIR`."""

import argparse
import math
import sys
from typing import TYPE_CHECKING

from ivqnlp.cli.trust import add_trust_flag
from ivqnlp.errors import SolveError
from ivqnlp.io.atomic import atomic_path, check_output_folder

if TYPE_CHECKING:
    from ivqnlp.studies.scaling_result import ScalingRun

_OUTPUTS = ("scaling.csv", "scaling.png")
_SWEPT = ("step_min", "schemes", "models", "solvers", "time_limit_s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", metavar="CASE.toml", nargs="?", help="your own case; the default is the paper's sine case")
    add("--out", metavar="DIR", required=True, help="write scaling.csv and scaling.png in this folder")
    add("--step-min", metavar="MIN", type=float, nargs="+", help="step lengths (default: 30 10 3 1)")
    add("--schemes", metavar="NAME", nargs="+", help="(default: safe trapezoidal)")
    add("--models", metavar="NAME", nargs="+", help="(default: ivq pe)")
    add("--solvers", metavar="NAME", nargs="+", help="riccati, or linear solvers (default: all that work)")
    add("--time-limit-s", metavar="S", type=float, help="give up on a run after this long")
    add_trust_flag(parser)


def run(args: argparse.Namespace) -> int:
    folder = check_output_folder(args.out, *_OUTPUTS)

    from ivqnlp.studies.scaling import scaling_profile

    given = {name: getattr(args, name) for name in _SWEPT if getattr(args, name) is not None}
    profile = scaling_profile(
        args.case, **given, trust_ipopt_options=args.trust_ipopt_options, progress=_show
    )
    table, picture = (folder / name for name in _OUTPUTS)
    with atomic_path(table) as new_table:
        profile.to_frame().to_csv(new_table, index=False, lineterminator="\n")
    with atomic_path(picture) as new_picture:
        profile.plot().savefig(new_picture)

    for series, exponent in profile.exponents.items():
        fit = "fewer than two sizes solved" if math.isnan(exponent) else f"time ~ steps^{exponent:.2f}"
        print(f"{_name(*series):<26}{fit}")
    solved = sum(each.ok for each in profile.runs)
    print(f"Solved {solved} of {len(profile.runs)} runs. Wrote {table}, {picture}")
    if not solved:
        raise SolveError(f"every run failed; {table} has the reasons.")
    return 0


def _name(model: str, scheme: str, solver: str) -> str:
    return " ".join(filter(None, (model, scheme, solver)))


def _show(done: int, total: int, run: "ScalingRun") -> None:
    outcome = f"{run.status}: {run.error}"
    if run.ok:
        outcome = f"{run.steps:>7,} steps {run.iterations:>4} iterations {1000 * run.total_s:>9.2f} ms"
        if run.solver not in run.solved_by.split()[-1:]:
            outcome += f", by {run.solved_by}"
    place = f"[{done:>{len(str(total))}}/{total}]"
    name = _name(run.model, run.scheme, run.solver)
    print(f"{place} {name:<24}{run.step_min:>5g} min {outcome}", file=sys.stderr, flush=True)

"""The scaling profile: time and memory against the number of steps, for each way to solve."""

import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numba.core import event

from ivqnlp._support import validation as check
from ivqnlp.errors import InputError
from ivqnlp.io.case.reader import Case, read_case
from ivqnlp.physics.scaled_site import MODELS, SCHEMES
from ivqnlp.planning.plan import Plan
from ivqnlp.planning.problem import Problem
from ivqnlp.planning.solving import solve
from ivqnlp.simulation.simulator import simulate
from ivqnlp.solvers.ipopt.library import ipopt_installed
from ivqnlp.solvers.ipopt.linear import selection
from ivqnlp.studies.cases import sine_case
from ivqnlp.studies.memory import peak_bytes
from ivqnlp.studies.scaling_result import ScalingProfile, ScalingRun

_REPEATS = 5
_REPEAT_WITHIN_S = 0.5  # a slower solve is timed once


@check.strict_keywords
def scaling_profile(
    case: str | os.PathLike[str] | None = None,
    *,
    step_min: Iterable[float] = (30.0, 10.0, 3.0, 1.0),
    schemes: Iterable[str] = ("safe", "trapezoidal"),
    models: Iterable[str] = MODELS,
    solvers: Iterable[str] | None = None,
    time_limit_s: float | None = None,
    trust_ipopt_options: bool = False,
    progress: Callable[[int, int, ScalingRun], None] | None = None,
) -> ScalingProfile:
    """Solve one case at each step length, scheme, model and solver. A failed run is recorded, not raised.

    Args:
        case: A case file, whose series are resampled to each step length. The default is the paper's
            sine case. The file's solve options hold, apart from those that are swept.
        step_min: Step lengths, in minutes.
        solvers: "riccati" and Ipopt's linear solvers by name. The default is all that work here.
        time_limit_s: For each solve.
        trust_ipopt_options: As for `read_case`.
        progress: Called after each run with the number done, the number in all, and the run.
    """
    lengths = _each("step_min", step_min, lambda name, value: check.number(name, value, above=0.0))
    schemes = _each("schemes", schemes, functools.partial(check.choice, allowed=SCHEMES))
    models = _each("models", models, functools.partial(check.choice, allowed=MODELS))
    if solvers is not None:
        names = ("riccati", "auto", *selection.SOLVERS)
        solvers = _each("solvers", solvers, functools.partial(check.choice, allowed=names))
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of (done, total, run).")
    if case is not None and not isinstance(case, str | os.PathLike):
        raise InputError(f"case must be the path of a case file, not a {type(case).__name__}.")
    options = {}
    if case is not None:  # A bad file fails here, once.
        options = dict(read_case(case, trust_ipopt_options=trust_ipopt_options).options)
    if time_limit_s is not None:
        options["time_limit_s"] = check.number("time_limit_s", time_limit_s, above=0.0)

    @functools.cache
    def case_at(minutes: float) -> Case:
        if case is None:
            return Case(**sine_case(minutes)._asdict())
        # Only the options that were read above are used, so this reading need not warn of them again.
        return read_case(case, step_h=minutes / 60.0, trust_ipopt_options=True)

    formulations = [(model, scheme) for model in models for scheme in ([""] if model == "pe" else schemes)]
    sweep = list(itertools.product(formulations, solvers or _working(options), sorted(lengths, reverse=True)))
    runs, warmed = [], set()
    for (model, scheme), solver, minutes in sweep:
        facts: dict[str, Any] = {"model": model, "scheme": scheme, "solver": solver, "step_min": minutes}
        how = {"solver": solver} if solver == "riccati" else {"solver": "ipopt", "linear_solver": solver}
        how |= {"model": model, "scheme": scheme or SCHEMES[0]}
        try:
            _measure(facts, case_at(minutes), options | how, cold=(model, scheme, solver) not in warmed)
            warmed.add((model, scheme, solver))
        except Exception as error:
            facts["error"] = str(error) if isinstance(error, InputError) else repr(error)
        runs.append(ScalingRun(**facts))
        if progress is not None:
            progress(len(runs), len(sweep), runs[-1])
    return ScalingProfile(tuple(runs))


def _each(name: str, values: Any, checked: Callable[[str, Any], Any]) -> list[Any]:
    listed = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not listed:
        raise InputError(f"{name} is empty. Give at least one.")
    return list(dict.fromkeys(checked(f"{name}[{index}]", value) for index, value in enumerate(listed)))


def _working(options: dict[str, Any]) -> list[str]:
    if not ipopt_installed():
        return ["riccati"]
    return ["riccati", *selection.working((options.get("ipopt_options") or {}).get("hsllib"))]


def _measure(facts: dict[str, Any], case: Case, options: dict[str, Any], cold: bool) -> None:
    """Add to `facts` as they become known, so that a failure keeps the earlier ones."""
    facts["steps"] = len(case.forecast)
    where: dict[str, Any] = {"initial_soc": case.initial_soc, "end": case.end}
    run = functools.partial(solve, case.site, case.forecast, **where, **options, check=False)

    compiling: list[float] = []
    with event.install_timer("numba:compiler_lock", compiling.append):
        if cold:  # imports, tables and the linear solver's self-test
            run()
        peak, plan = peak_bytes(run)
    if compiling:  # the measured run may have had a part in it
        peak, plan = peak_bytes(run)
    plans = [plan]
    while len(plans) < _REPEATS and sum(p.stats.seconds["total"] for p in plans) < _REPEAT_WITHIN_S:
        plans.append(run())
    plan = min(plans, key=lambda each: each.stats.seconds["total"])

    facts |= _plan_facts(plan) | {"peak_memory_mb": peak / 1e6, "compile_s": math.fsum(compiling)}
    if plan.stats.nonzeros is None:  # the Riccati solver builds no matrices
        problem = Problem(case.site, case.forecast, **where, model=options["model"], scheme=options["scheme"])
        facts["nonzeros"] = len(problem.jacobianstructure()[0]) + len(problem.hessianstructure()[0])
    if plan.ok:
        facts["drift_ah"] = simulate(plan).drift_ah


def _plan_facts(plan: Plan) -> dict[str, Any]:
    stats, seconds = plan.stats, plan.stats.seconds
    phases = {f"{phase}_s": seconds.get(phase, 0.0) for phase in ("assembly", "callbacks", "linear_solver")}
    return {
        "status": plan.status.value,
        "solved_by": stats.solver + (f" with {stats.linear_solver}" if stats.linear_solver else ""),
        "variables": stats.variables,
        "constraints": stats.constraints,
        "nonzeros": stats.nonzeros,
        "iterations": stats.iterations,
        "objective": plan.objective,
        "total_s": seconds["total"],
        **phases,
        "other_s": seconds["total"] - sum(phases.values()),
        "error": "" if plan.ok else " ".join(plan.notes),
    }

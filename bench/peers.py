"""What we compare against: CasADi with Ipopt and with Fatrop, and a linear program in HiGHS and PIQP.

Each function builds its peer once, at the best settings found, and returns it as a callable. A call times
only the solve, from a cold start. It may be given another forecast of the same length, and another SOC.
CasADi evaluates its SX graphs in its own virtual machine: like us, it is given no C compiler.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from bench.linear_program import METHODS, linear_program
from bench.simple_site import require_simple
from bench.timing import best_of, timed
from ivqnlp.model.end import End
from ivqnlp.model.forecast import Forecast
from ivqnlp.model.site import Site
from ivqnlp.solvers.ipopt.options import TUNING

_IPOPT = {
    **TUNING,  # what saves us iterations saves it iterations too
    "fast_step_computation": "yes",
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 6,
    "mumps_mem_percent": 50,
}
_FATROP = {"max_iter": 100, "linsol_it_ref": False}


class PeerResult(NamedTuple):
    seconds: float
    objective: float  # the bill less the end value, in money
    iterations: int | None
    solved: bool
    function_seconds: float = 0.0  # the part of `seconds` spent evaluating the model


Peer = Callable[..., PeerResult]


def fastest(peer: Peer, *, budget_s: float = 1.0) -> PeerResult:
    """The quickest of repeated solves."""
    results: list[PeerResult] = []
    best_of(lambda: results.append(peer()), budget_s=budget_s)
    return min(results, key=lambda result: result.seconds)


def casadi_ipopt(
    site: Site, forecast: Forecast, initial_soc: float, end: End, *, tuned: bool = True, **options: Any
) -> Peer:
    """The trapezoidal IVQ model in SX, solved by CasADi's Ipopt and MUMPS, `tuned` or at their defaults."""
    return _casadi(
        "ipopt", site, forecast, initial_soc, end, {"sb": "yes"} | (_IPOPT if tuned else {}) | options
    )


def casadi_fatrop(site: Site, forecast: Forecast, initial_soc: float, end: End, **options: Any) -> Peer:
    """The same model, solved by CasADi's Fatrop. Where that stalls at our tolerance, it gets a looser one."""
    for tol in (1e-8, 1e-7, 1e-6):
        peer = _casadi("fatrop", site, forecast, initial_soc, end, _FATROP | {"tol": tol} | options)
        if "tol" in options or peer().solved:
            break
    return peer


def highs_pe(site: Site, forecast: Forecast, initial_soc: float, end: End) -> Peer:
    """The PE linear program, by whichever method of HiGHS is fastest on it. Its objective is not ours."""

    def solve(forecast: Forecast = forecast, soc: float = initial_soc) -> PeerResult:
        require_simple(site, forecast)
        seconds, result = timed(method(linear_program(site, forecast, soc, end)))
        return PeerResult(seconds, result.fun if result.success else float("nan"), None, result.success)

    seconds = {}
    for method in METHODS:
        seconds[method] = min(solve().seconds for _ in range(3))
    method = min(seconds, key=seconds.__getitem__)
    return solve


def piqp_pe(site: Site, forecast: Forecast, initial_soc: float, end: End) -> Peer:
    """The same linear program, ordered step by step, by the fastest of PIQP's factorisations.

    Its setup, with the symbolic factorisation, is not timed.
    """
    import piqp

    program, steps = linear_program(site, forecast, initial_soc, end), len(forecast)
    rows, bounds = program["constraints"], program["bounds"]
    by_step = np.argsort(np.arange(len(bounds.lb)) % steps, kind="stable")
    matrix, size = sp.csc_matrix(rows.A[:, by_step]), len(by_step)

    def solve() -> PeerResult:
        solver = piqp.SparseSolver()
        solver.settings.kkt_solver = factorisation
        limits = {"x_l": bounds.lb[by_step], "x_u": bounds.ub[by_step]}
        solver.setup(sp.csc_matrix((size, size)), program["c"][by_step], matrix, rows.lb, **limits)
        seconds, status = timed(solver.solve)
        info = solver.result.info
        return PeerResult(seconds, info.primal_obj, info.iter, status == piqp.PIQP_SOLVED)

    seconds = {}
    for name in ("sparse_ldlt", "sparse_ldlt_eq_cond", "sparse_ldlt_cond", "sparse_multistage"):
        factorisation = getattr(piqp.KKTSolver, name)
        seconds[factorisation] = min(run.seconds if run.solved else np.inf for run in (solve(), solve()))
    factorisation = min(seconds, key=seconds.__getitem__)
    return solve


def _casadi(
    plugin: str, site: Site, forecast: Forecast, initial_soc: float, end: End, options: dict[str, Any]
) -> Peer:
    import casadi as ca

    from bench.casadi_model import EQUALITIES, Model

    model = Model(site, forecast, end, plugin)
    settings = {
        plugin: {"print_level": 0, "tol": 1e-8} | options,
        "cache": model.derivatives(),
        "calc_lam_p": False,
        "print_time": False,
        "record_time": True,
    }
    if plugin == "ipopt":
        settings["no_nlp_grad"] = True
    else:
        settings |= {"structure_detection": "auto", "equality": EQUALITIES * len(forecast)}
    solver = ca.nlpsol("peer", plugin, model.nlp(), settings)

    def solve(forecast: Forecast = forecast, soc: float = initial_soc) -> PeerResult:
        require_simple(site, forecast)
        arguments = model.arguments(forecast, soc)
        seconds, solution = timed(lambda: solver(**arguments))
        stats = solver.stats()
        functions = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp_"))
        objective = float(solution["f"]) * model.money
        return PeerResult(seconds, objective, stats["iter_count"], stats["success"], functions)

    return solve

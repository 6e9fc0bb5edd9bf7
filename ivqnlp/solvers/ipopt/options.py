"""Ipopt's options: ours, and the checks on the user's."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ivqnlp._support.validation import number
from ivqnlp.errors import InputError

Options = dict[str, str | int | float]

SAFEGUARDS: Options = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # a stray ipopt.opt would override all of these
    "check_derivatives_for_naninf": "yes",  # NaN crashes MUMPS
    "honor_original_bounds": "yes",
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,  # the default is 1e-2
}
# Found on the sine case and on real price days. A second attempt goes without, so as to take another path.
TUNING: Options = {
    "mu_init": 0.015,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0.0,  # no least-squares estimate of the first multipliers
    "barrier_tol_factor": 100.0,  # lower the barrier early: steps may cycle where a converter's loss bends
    "kappa_d": 0.0,  # no damping of variables with one bound, as all have two
    "max_soc": 0,  # second-order corrections
    "first_hessian_perturbation": 1e-3,
    "perturb_inc_fact_first": 10.0,
    "perturb_inc_fact": 4.0,
    "inf_pr_output": "internal",  # spares computing a figure that is only printed
    "tiny_step_tol": 0.0,  # spares a test in every iteration
    "min_refinement_steps": 0,  # refine a step only if its residual asks for it
}
_WARM_START: Options = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


def default_options(variables: int, tol: float, warm: bool) -> Options:
    acceptable = max(tol, min(100.0 * tol, 1e-5))
    stopping: Options = {
        "nlp_scaling_method": "none",  # the problem comes scaled
        "max_iter": max(1000, variables // 40),  # long horizons with negative prices take hundreds
        "tol": tol,
        "acceptable_tol": acceptable,
        "acceptable_dual_inf_tol": 100.0 * acceptable,
        "acceptable_compl_inf_tol": 100.0 * acceptable,
    }
    return SAFEGUARDS | stopping | (_WARM_START if warm else {})


def user_options(given: Any) -> Options:
    """The user's `ipopt_options` in the plain types that cyipopt insists on."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"ipopt_options must be a dict of names and values, not a {type(given).__name__}.")
    if "linear_solver" in given:
        raise InputError("ipopt_options has 'linear_solver'. Pass it as linear_solver=... instead.")
    return {str(name): _plain(name, value) for name, value in given.items()}


def _plain(name: str, value: Any) -> str | int | float:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    return number(f"ipopt_options[{name!r}]", value)


def set_options(solver: Any, options: Options) -> None:
    for name, value in options.items():
        try:
            solver.add_option(name, value)
        except (TypeError, OverflowError):
            if isinstance(value, int):  # perhaps for a real option
                set_options(solver, {name: float(value)})
                continue
            raise InputError(
                f"Ipopt does not accept ipopt_options[{name!r}] = {value!r}. "
                "See https://coin-or.github.io/Ipopt/OPTIONS.html."
            ) from None

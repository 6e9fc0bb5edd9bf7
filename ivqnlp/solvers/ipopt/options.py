"""Ipopt's options: ours, and the checks on the user's."""

import difflib
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ivqnlp._support.validation import number
from ivqnlp.errors import InputError

Value = str | int | float
Options = dict[str, Value]

OPTIONS_PAGE = "https://coin-or.github.io/Ipopt/OPTIONS.html"
# In Ipopt 3.14 these are output_file, option_file_name, file_append, file_print_level, debug_print_level,
# hsllib, pardisolib, ma77_file_size, ma97_dump_matrix, wsmp_write_matrix_iteration and PARDISO's two
# out_of_core_power. Matching words, not names, also catches those that a later Ipopt names alike.
_REACHES_OUTSIDE = re.compile(r"file|lib|dump|write|debug|out_of_core", re.IGNORECASE)
_OFTEN_SET = ("max_wall_time", "max_cpu_time", "mu_strategy", "output_file", "hsllib", "acceptable_iter")

SAFEGUARDS: Options = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # a stray ipopt.opt would override all of these
    "check_derivatives_for_naninf": "yes",  # a NaN in the Jacobian would crash MUMPS
    "honor_original_bounds": "yes",
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-7,  # by default an "acceptable" result may break a constraint by 1e-2
}
# These saved time on the sine case and on days of real prices. The attempt that follows a failure leaves
# them out, so that it does not repeat the iterates that failed.
TUNING: Options = {
    "mu_init": 0.015,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0.0,  # no least-squares estimate of the first multipliers
    "barrier_tol_factor": 100.0,  # lowers the barrier early, as iterates can cycle at a bend in the loss
    "kappa_d": 0.0,  # this damps variables with only one bound, and all of ours have two
    "max_soc": 0,  # no second-order corrections; this "soc" is not the state of charge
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
    return {_checked_name(str(name)): _plain(name, value) for name, value in given.items()}


def reaches_outside(name: str) -> bool:
    """Whether an option reads or writes files or loads a library, under any prefix and in any letter case."""
    return _REACHES_OUTSIDE.search(name) is not None


def nearest_name(name: str) -> str | None:
    """The well-known option that a misspelt name may stand for."""
    known = [*default_options(0, 1.0, warm=True), *TUNING, *_OFTEN_SET]
    return next(iter(difflib.get_close_matches(name.lower(), known, n=1, cutoff=0.8)), None)


def set_options(solver: Any, options: Options) -> None:
    for name, value in options.items():
        try:
            solver.add_option(name, value)
        except TypeError:
            raise InputError(f"This Ipopt refuses {name} = {value!r}. See {OPTIONS_PAGE}.") from None


def _checked_name(name: str) -> str:
    """Refuse the names that Ipopt would take without complaint, and then misread or ignore."""
    bare = name.removeprefix("resto.")
    if not re.fullmatch(r"\w+", bare, re.ASCII):
        raise InputError(
            f"ipopt_options has no option {name!r}. A name has letters, digits and underscores, and may "
            "begin with 'resto.' for the restoration phase."
        )
    if bare == "linear_solver":  # Ipopt accepts "ma97" without its library, and then crashes.
        raise InputError(f"ipopt_options has {name!r}. Pass it as linear_solver=... instead.")
    return name


def _plain(name: str, value: Any) -> Value:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str | os.PathLike):
        text = str(value)
        if re.search(r"[\x00\ud800-\udfff]", text):  # C would cut the text short, or could not be given it.
            raise InputError(f"ipopt_options[{name!r}] is {text!r}. Remove its unprintable character.")
        return text
    real = number(f"ipopt_options[{name!r}]", value)
    return int(value) if isinstance(value, int | np.integer) else real

import ctypes
import logging
import os
import signal
import tempfile
import time

import numpy as np
import pytest

from ivqnlp.errors import InputError
from ivqnlp.solvers.ipopt.driver import solve_ipopt
from ivqnlp.solvers.ipopt.linear.probe import LargestRectangle
from ivqnlp.solvers.status import Status
from tests.marks import needs_ipopt_3_14

cyipopt = pytest.importorskip("cyipopt")
CALLBACKS = ["objective", "gradient", "constraints", "jacobian", "hessian"]


@pytest.fixture(params=["mumps", "auto"])  # through cyipopt's class, and through ours
def solve(request):
    def call(problem=None, x0=LargestRectangle.x0, **options):
        return solve_ipopt(problem or LargestRectangle(), x0, linear_solver=request.param, **options)

    return call


def printed(capfd):
    """What reached the terminal, including what C still holds in its buffers."""
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
    return capfd.readouterr()


def with_fault(callback, fault):
    """From its third call on, `callback` gives what `fault` makes of the true value."""
    problem = LargestRectangle()
    sound, problem.calls = getattr(problem, callback), 0

    def faulty(*arguments):
        problem.calls += 1
        return fault(sound(*arguments)) if problem.calls >= 3 else sound(*arguments)

    setattr(problem, callback, faulty)
    return problem


def test_the_optimum_and_its_multipliers_are_found_in_silence(solve, capfd):
    result = solve()
    assert result.status is Status.SOLVED
    np.testing.assert_allclose(result.x, np.sqrt(0.5), atol=1e-7)
    np.testing.assert_allclose(result.mult_g, [0.5, 0.0], atol=1e-7)
    assert result.dual_residual < 1e-8
    assert printed(capfd) == ("", "")


@needs_ipopt_3_14
def test_the_time_is_split_by_phase(solve):
    assert set(solve().seconds) == {"callbacks", "linear_solver", "ipopt"}


@pytest.mark.parametrize("callback", CALLBACKS)
@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_in_a_callback_stops_the_solve_and_is_raised(solve, callback, kind, capfd):
    def fail(_):
        raise kind("from the callback")

    problem = with_fault(callback, fail)
    with pytest.raises(kind, match="from the callback"):
        solve(problem)
    assert problem.calls == 3
    assert solve().status is Status.SOLVED
    assert printed(capfd) == ("", "")


@pytest.mark.parametrize("callback", CALLBACKS)
def test_nan_is_a_failure_and_no_crash(solve, callback):
    assert solve(with_fault(callback, lambda value: value * np.nan)).status is Status.FAILED


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_ctrl_c_stops_a_solve_wherever_it_lands(solve, capfd):
    solve()
    before = signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for delay_s in np.linspace(1e-5, 1e-3, 25):
            problem = LargestRectangle()
            problem.calls = 0

            def hessian(*arguments, problem=problem, delay_s=delay_s):
                if problem.calls == 0:
                    signal.setitimer(signal.ITIMER_REAL, delay_s)
                problem.calls += 1
                return LargestRectangle().hessian(*arguments) + 1e4 * np.array([1, 0, 1])  # never converges

            problem.hessian = hessian
            with pytest.raises(KeyboardInterrupt):
                solve(problem)
            assert problem.calls < 900
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
        signal.signal(signal.SIGINT, handler)
    assert printed(capfd) == ("", "")


def test_a_stray_option_file_is_ignored(solve, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    assert solve().status is Status.SOLVED
    assert os.listdir() == ["ipopt.opt"]


def test_limits_of_time_and_iterations_have_their_statuses(solve):
    slow = with_fault("hessian", lambda value: time.sleep(0.05) or value)
    assert solve(slow, time_limit_s=0.04).status is Status.TIME_LIMIT
    assert slow.calls <= 3
    stopped = solve(options={"max_iter": 2})
    assert (stopped.status, stopped.iterations) == (Status.ITERATION_LIMIT, 2)


@pytest.mark.parametrize("name", [pytest.param("max_wall_time", marks=needs_ipopt_3_14), "max_cpu_time"])
def test_ipopts_own_time_limits_are_reported_by_their_names(solve, name):
    def busy(value):
        until = time.process_time() + 0.02
        while time.process_time() < until:
            pass
        return value

    result = solve(with_fault("hessian", busy), options={name: 0.001}, time_limit_s=60)
    assert (result.status, result.message) == (Status.TIME_LIMIT, f"Ipopt reached its {name} (0.001 s).")
    assert name in result.advice
    assert solve().advice == ""


def test_an_infeasible_problem_is_called_so(solve):
    problem = LargestRectangle()
    problem.cl, problem.cu = np.array([9.0, -np.inf]), np.array([9.0, 1.0])  # a circle outside the bounds
    assert solve(problem).status is Status.INFEASIBLE


def test_bounds_hold_exactly(solve):
    problem = LargestRectangle()
    problem.ub = np.array([0.6, 2.0])
    result = solve(problem)
    assert result.x[0] == 0.6
    assert abs(result.x @ result.x - 1.0) < 1e-7


def test_an_acceptable_exit_still_keeps_the_constraints(solve):
    loose = {f"acceptable_{name}": 1e3 for name in ("tol", "dual_inf_tol", "compl_inf_tol")}
    result = solve(tol=1e-15, options=loose | {"acceptable_iter": 1})
    assert (result.code, result.status) == (1, Status.SOLVED)
    assert abs(result.x @ result.x - 1.0) < 1e-7


def test_a_warm_start_saves_iterations_and_leaves_its_arrays_alone(solve):
    cold = solve()
    duals = cold.mult_g, cold.mult_x_L, cold.mult_x_U
    for array in (cold.x, *duals):
        array.flags.writeable = False
    warm = solve(x0=cold.x, duals=duals)
    assert warm.status is Status.SOLVED
    assert warm.iterations <= 2 < cold.iterations


def test_callbacks_are_not_logged(solve, caplog):
    with caplog.at_level(logging.DEBUG):
        cyipopt.set_logging_level(logging.DEBUG)  # as if it had been imported at this level
        try:
            solve()
        finally:
            cyipopt.set_logging_level(logging.WARNING)
    assert not [record for record in caplog.records if record.name == "cyipopt"]
    assert not logging.getLogger("cyipopt").filters


def test_options_may_be_numpy_scalars_ints_for_floats_and_bools(solve, capfd):
    options = {
        "max_iter": np.int64(50),
        "acceptable_iter": 5.0,
        "mu_init": 1,
        "bound_push": np.float32(0.01),
        "mu_strategy": "Adaptive",
        "recalc_y": True,
        "resto.max_iter": 9,
    }
    assert solve(options=options).status is Status.SOLVED
    assert printed(capfd) == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_itr": 3}, r"(?s)Did you mean 'max_iter'.*not a valid option"),
        ({"TOL": 1e-3}, "Did you mean 'tol'"),
        ({"%s%n": 1}, "no option"),
        ({"rest.tol": 1e-3}, "may begin with 'resto.'"),
        ({"tol\0": 1e-3}, "no option"),
        ({"max_iter": 2.5}, "of type Integer"),
        ({"max_iter": 2**32 + 1}, "of type Integer"),
        ({"max_iter": 10**400}, "too large"),
        ({"max_iter": -1}, "not a valid setting.*0 <="),
        ({"tol": 0}, "not a valid setting.*0 <"),
        ({"tau_min": 1}, "not a valid setting.*< 1"),
        ({"tol": "%s%n"}, "of type Number"),
        ({"tol": np.nan}, "finite"),
        ({"tol": None}, "must be one number"),
        ({"mu_strategy": "fast"}, "monotone.*adaptive"),
        ({"output_file": 3}, "of type String"),
        ({"output_file": "a\0b"}, "unprintable"),
        ({"output_file": os.path.join(os.devnull, "log")}, "cannot open"),
        ({"linear_solver": "ma97"}, "Pass it as linear_solver="),
        ({"resto.linear_solver": "ma97"}, "Pass it as linear_solver="),
        ([("tol", 1e-6)], "must be a dict"),
    ],
)
def test_bad_options_are_named(solve, options, message, capfd):
    with pytest.raises(InputError, match=message):
        solve(options=options)
    assert printed(capfd) == ("", "")


def test_the_users_report_is_kept(solve, tmp_path):
    solve(options={"output_file": tmp_path / "log.txt", "file_print_level": 5})
    assert "Optimal Solution Found" in (tmp_path / "log.txt").read_text()


def test_printing_shows_no_timing_report_of_ours(solve, capfd):
    solve(options={"print_level": 5})
    shown = printed(capfd).out
    assert "Optimal Solution Found" in shown
    assert "Timing Statistics" not in shown


def test_mumps_goes_untimed_without_a_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    result = solve_ipopt(LargestRectangle(), LargestRectangle.x0, linear_solver="mumps")
    assert result.status is Status.SOLVED
    assert set(result.seconds) == {"callbacks", "ipopt"}


def test_a_refusal_is_silent_without_a_temporary_folder(capfd, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match=r"refuses ipopt_options\['bound_frac'\] = 7"):
        solve_ipopt(LargestRectangle(), LargestRectangle.x0, options={"bound_frac": 7})
    monkeypatch.undo()
    assert printed(capfd) == ("", "")


def test_checking_an_option_does_not_make_it_act(tmp_path):
    (tmp_path / "log.txt").write_text("mine")
    with pytest.raises(InputError):
        solve_ipopt(
            LargestRectangle(), LargestRectangle.x0, options={"output_file": tmp_path / "log.txt", "tol": -1}
        )
    assert (tmp_path / "log.txt").read_text() == "mine"

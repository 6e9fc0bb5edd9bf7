import ctypes
import dataclasses
import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.solvers.ipopt import library, refusal
from ivqnlp.solvers.ipopt.driver import solve_ipopt
from ivqnlp.solvers.ipopt.linear import hooks, selection
from ivqnlp.solvers.ipopt.linear.banded import Banded
from ivqnlp.solvers.ipopt.linear.frontal.solver import BandedSolver
from ivqnlp.solvers.ipopt.linear.probe import LargestRectangle
from ivqnlp.solvers.ipopt.options import SAFEGUARDS, set_options
from ivqnlp.studies.cases import leaf_site, sine_case

cyipopt = pytest.importorskip("cyipopt")
pytestmark = pytest.mark.skipif(
    hooks.MA27.obstacle() is not None or library.built_in_solvers() != ("mumps",),
    reason="needs Ipopt 3.14 in a build that can be hooked, with MUMPS alone built in",
)

HOURS = np.arange(48) / 2
DAY = iv.Forecast(
    0.5,
    0.25 + 0.15 * np.sin(HOURS / 2),
    0.1 + 0.1 * np.sin(HOURS / 2),
    2.0 + np.cos(HOURS),
    np.maximum(0.0, 9.0 * np.sin((HOURS - 6) * np.pi / 12)),
)
SITES = {
    "plain": {},
    "blocks": {"trading_block_h": 2.0},
    "one block": {"trading_block_h": 24.0},
    "demand charge": {"demand_charge": iv.DemandCharge(2.0, interval_h=1.0)},
    "no peak at all": {"demand_charge": iv.DemandCharge(1e3, interval_h=0.5)},
    "blocks and demand charge": {"trading_block_h": 6.0, "demand_charge": iv.DemandCharge(0.5)},
    "island": {"import_limit_kw": 0.0, "export_limit_kw": 0.0, "unserved_price": 5.0},
    "AC PV, no grid charging": {"pv_bus": "ac", "grid_charging": False, "pv_curtailable": False},
}
FORMULATIONS = [
    {"model": "pe"},
    *({"scheme": name} for name in ("safe", "trapezoidal", "forward", "backward")),
]


@pytest.fixture
def unproven():
    selection.obstacle.cache_clear()
    yield
    selection.obstacle.cache_clear()


def solve_probe(linear_solver="auto", problem=None, **options):
    problem = problem or LargestRectangle()
    return solve_ipopt(problem, problem.x0, linear_solver=linear_solver, options=options)


def host_status(linear_solver):
    """How a program that uses cyipopt by itself fares."""
    p = LargestRectangle()
    solver = cyipopt.Problem(p.n, p.m, p, p.lb, p.ub, p.cl, p.cu)
    set_options(solver, SAFEGUARDS | {"linear_solver": linear_solver})
    return solver.solve(p.x0)[1]["status"]


def need(name):
    if why := selection.obstacle(name):
        if "Intel MKL" not in why:
            pytest.fail(why)
        pytest.skip(why)


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=lambda options: next(iter(options.values())))
@pytest.mark.parametrize("site", SITES)
def test_banded_agrees_with_mumps_on_every_variant(site, formulation):
    site = dataclasses.replace(leaf_site(), **SITES[site])
    ours, theirs = (
        iv.solve(site, DAY, initial_soc=0.6, end=iv.EndValue(0.3), linear_solver=name, **formulation)
        for name in ("banded", "mumps")
    )
    assert (ours.stats.linear_solver, theirs.stats.linear_solver) == ("banded", "mumps")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-6)
    assert abs(ours.stats.iterations - theirs.stats.iterations) <= 3


@pytest.mark.parametrize("site", ["plain", "blocks and demand charge", "island"])
def test_pardiso_agrees_with_mumps(site, capfd):
    need("pardiso")
    site = dataclasses.replace(leaf_site(), **SITES[site])
    ours, theirs = (iv.solve(site, DAY, initial_soc=0.6, linear_solver=name) for name in ("pardiso", "mumps"))
    assert ours.stats.linear_solver == "pardiso"
    assert ours.stats.seconds["linear_solver"] > 0.0
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6, abs=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options",
    [
        {"trading_block_h": 0.25},
        {"demand_charge": iv.DemandCharge(1.0)},
        {"trading_block_h": 1.0, "demand_charge": iv.DemandCharge(1.0)},
        {"trading_block_h": 1.0, "demand_charge": iv.DemandCharge(1.0, interval_h=1 / 60)},
    ],
)
def test_long_blocks_and_the_peak_keep_the_factors_thin(options, monkeypatch):
    orderings = []
    factorise = BandedSolver.factorise
    monkeypatch.setattr(
        BandedSolver, "factorise", lambda s, *rest: orderings.append(s.ordering) or factorise(s, *rest)
    )
    site, forecast, soc, end = sine_case(1.0)
    site = dataclasses.replace(site, **options)
    iv.solve(site, forecast, initial_soc=soc, end=end, ipopt_options={"max_iter": 1}, check=False)
    # A tiny probe comes before the plan's own matrix, and the look for a broken link after it.
    assert next(ordering for ordering in orderings if len(ordering.order) > 15_000).width < 25


class TwiceTheCircle(LargestRectangle):
    """With a third variable that nothing touches, and the circle's row repeated: a singular system."""

    n = 3
    lb, ub = np.full(3, -np.inf), np.full(3, np.inf)
    cl = cu = np.ones(2)
    x0 = np.array([0.2, 0.9, 0.0])

    def gradient(self, x):
        return np.array([-x[1], -x[0], 0.0])

    def constraints(self, x):
        return np.full(2, x[:2] @ x[:2])

    def jacobian(self, x):
        return np.tile(2.0 * x[:2], 2)

    def hessian(self, x, multipliers, weight):
        return super().hessian(x, [multipliers.sum()], weight)


@pytest.mark.parametrize("name", ["banded", "mumps", "pardiso"])
def test_a_singular_problem_is_solved(name):
    need(name)
    result = solve_probe(name, TwiceTheCircle())
    assert result.status is iv.Status.SOLVED
    np.testing.assert_allclose(result.x[:2], np.sqrt(0.5), atol=1e-6)


@pytest.mark.parametrize("name", ["banded", "pardiso"])
def test_the_restoration_phase_works_through_a_hook(name):
    need(name)
    problem = LargestRectangle()
    problem.x0 = np.array([1.5, 1.9])
    assert solve_probe(name, problem, start_with_resto="yes").status is iv.Status.SOLVED
    problem.cl, problem.cu = np.array([9.0, -np.inf]), np.array([9.0, 1.0])  # a circle outside the bounds
    assert solve_probe(name, problem).status is iv.Status.INFEASIBLE


def test_auto_takes_banded_and_falls_back_to_mumps(monkeypatch):
    assert solve_probe().linear_solver == "banded"
    monkeypatch.setattr(BandedSolver, "factorise", lambda *_: 1 / 0)
    result = solve_probe()
    assert (result.status, result.linear_solver) == (iv.Status.SOLVED, "mumps")
    chosen = solve_probe("banded")
    assert (chosen.status, chosen.linear_solver) == (iv.Status.FAILED, "banded")
    assert "ZeroDivisionError" in chosen.message


@pytest.mark.parametrize(("most", "status"), [(100, iv.Status.SOLVED), (2, iv.Status.ITERATION_LIMIT)])
def test_mumps_starts_again_within_a_bound_on_iterations(most, status, monkeypatch):
    assert solve_probe().linear_solver == "banded"
    monkeypatch.setattr(BandedSolver, "factorise", lambda *_: 1 / 0)
    result = solve_ipopt(LargestRectangle(), LargestRectangle.x0, most_iterations=most)
    assert (result.status, result.linear_solver) == (status, "mumps")
    assert result.iterations <= most
    assert solve_ipopt(LargestRectangle(), LargestRectangle.x0, may_retry=False).status is iv.Status.FAILED


@pytest.mark.parametrize(("method", "fault"), [("solve", lambda *_: None), ("factorise", "inertia")])
def test_the_self_test_catches_wrong_answers_and_wrong_inertia(method, fault, monkeypatch, unproven):
    sound = BandedSolver.factorise
    always_right = lambda *arguments: sound(*arguments) and LargestRectangle.m  # noqa: E731
    monkeypatch.setattr(BandedSolver, method, always_right if fault == "inertia" else fault)
    with pytest.raises(iv.InputError, match="failed on a tiny test problem"):
        solve_probe("banded")
    assert solve_probe().linear_solver != "banded"


def test_another_version_of_ipopt_is_not_hooked(monkeypatch, unproven):
    monkeypatch.setattr(hooks, "ipopt_version", lambda: (3, 15, 0))
    with pytest.raises(
        iv.InputError, match=r"needs Ipopt 3.14, and this is 3.15.0. These work here: 'mumps'\."
    ):
        solve_probe("banded")
    assert solve_probe().linear_solver == "mumps"


def test_an_ipopt_that_exports_nothing_still_solves(monkeypatch, unproven):
    for module in (hooks, library):
        monkeypatch.setattr(module, "ipopt_symbol", lambda _: None)
    assert refusal.linked_solvers() == ("mumps",)
    assert selection.working() == ["mumps"]
    assert solve_probe().status is iv.Status.SOLVED


def test_missing_mkl_names_the_extra(monkeypatch, unproven):
    monkeypatch.setattr("ivqnlp.solvers.ipopt.linear.pardiso.load_mkl", lambda: None)
    with pytest.raises(iv.InputError, match=r"ivqnlp\[pardiso\].*'banded', 'mumps'"):
        solve_probe("pardiso")


@pytest.mark.parametrize("name", ["ma27", "ma57", "ma77", "ma86", "ma97", "spral", "wsmp", "pardisomkl"])
def test_a_missing_solver_lists_those_that_work(name, capfd):
    with pytest.raises(
        iv.InputError, match=rf"'{name}' is not available.*These work here: 'banded', 'mumps'"
    ):
        solve_probe(name, hsllib="/no/such/libhsl.so")
    assert capfd.readouterr() == ("", "")


def test_a_library_without_the_solver_is_refused():
    with pytest.raises(iv.InputError, match="lacks ma97_default_control_d"):
        solve_probe("ma97", hsllib=np._core._multiarray_umath.__file__)


def test_an_unknown_name_is_refused():
    with pytest.raises(iv.InputError, match="linear_solver is 'lu'"):
        solve_probe("lu")


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs a C compiler to build a stand-in for HSL")
def test_hsllib_is_passed_through(tmp_path):
    source = "int calls;\n"
    for letter, count in zip("abci", (14, 15, 12, 2), strict=True):
        names = [f"p{index}" for index in range(count)]
        parameters = ", ".join(f"void *{name}" for name in names)
        source += f"void (*to_{letter})({parameters});\n"
        source += f"void ma27{letter}d_({parameters}) {{ calls++; to_{letter}({', '.join(names)}); }}\n"
    (tmp_path / "hsl.c").write_text(source)
    path = tmp_path / "libstandin.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, tmp_path / "hsl.c"], check=True)
    stand_in = ctypes.CDLL(str(path))
    for letter, routine in zip("abci", Banded.routines, strict=True):
        ctypes.c_void_p.in_dll(stand_in, f"to_{letter}").value = ctypes.cast(routine, ctypes.c_void_p).value
    calls = ctypes.c_int.in_dll(stand_in, "calls")

    assert "ma27" in selection.working(str(path))
    calls.value = 0
    solve_probe("banded", hsllib=path)
    assert calls.value == 0
    result = solve_probe("ma27", hsllib=path)
    assert (result.status, result.linear_solver) == (iv.Status.SOLVED, "ma27")
    assert calls.value > result.iterations


@pytest.mark.parametrize(("name", "hook"), [("banded", "ma27"), ("pardiso", "pardiso")])
def test_a_hook_is_let_go_however_the_solve_ends(name, hook):
    need(name)
    solve_probe(name)
    assert host_status(hook) == -12  # Ipopt looks for its own library again, and finds none
    problem = LargestRectangle()
    problem.hessian = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        solve_probe(name, problem)
    assert host_status(hook) == -12


def test_the_host_and_we_can_solve_in_the_middle_of_our_solve():
    seen = []

    def meanwhile():
        seen.extend([host_status("mumps"), host_status("ma27"), solve_probe("banded").code])

    class Busy(LargestRectangle):
        def hessian(self, *arguments):
            if not seen:
                other = threading.Thread(target=meanwhile)
                other.start()
                other.join()
                meanwhile()
            return super().hessian(*arguments)

    result, alone = solve_probe("banded", Busy()), solve_probe("banded")
    assert seen == [0] * 6
    np.testing.assert_array_equal(result.x, alone.x)
    assert host_status("ma27") == -12


def test_threads_get_the_results_of_solves_made_alone():
    site = leaf_site()
    jobs = [(name, soc) for soc in (0.2, 0.4, 0.6, 0.8) for name in selection.working()]

    def plan(job):
        return iv.solve(site, DAY, initial_soc=job[1], linear_solver=job[0]).objective

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(plan, jobs))
    assert together == pytest.approx(list(map(plan, jobs)), rel=1e-12)
    assert host_status("ma27") == -12

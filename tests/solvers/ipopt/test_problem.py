import copy
import pickle

import numpy as np
import pytest
from scipy import sparse

import ivqnlp as iv
from tests.sites import home_day, leaf_site, with_cell

FORMULATIONS = [{"scheme": scheme} for scheme in ("safe", "trapezoidal", "forward", "backward")] + [
    {"model": "pe"}
]
SITES = {
    "plain": {},
    "wear, AC PV, shedding": {"battery": {"wear_cost_per_kwh": 0.02}, "pv_bus": "ac", "unserved_price": 3.0},
    "island": {"import_limit_kw": 0, "export_limit_kw": 0},
    "blocks and peak": {"trading_block_h": 1.0, "demand_charge": iv.DemandCharge(2.0, interval_h=0.75)},
    "ramp, cycles and two peaks": {
        "battery": {"max_cycles_per_day": 0.5, "self_discharge_per_day": 0.02},
        "ramp_kw_per_min": 0.1,
        "demand_charge": [iv.DemandCharge(2.0), iv.DemandCharge(1.0, interval_h=1)],
    },
    "by step": {"battery": {"self_discharge_per_day": 0.3}, "battery_export": False},
}
BY_STEP = {
    "min_soc": [0, 0.31, 0, 0, 0, 0],
    "max_soc": [1, 1, 1, 0.5, 1, 1],
    "max_charge_kw": [1, 9, 0, 9, 0, 9],
    "max_discharge_kw": [9, 0, 0, 1, 0, 9],
    "drain_kw": [0.2, 0, 0.5, 0, 0, 0],
}
UNEQUAL_STEPS = [0.25, 0.75, 0.5, 0.1, 0.4, 1.0]


def central_differences(function, x, step=1e-6):
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]).T


def dense(values, structure, shape):
    return sparse.coo_array((values, structure), shape).toarray()


@pytest.mark.parametrize("formulation", FORMULATIONS, ids=str)
@pytest.mark.parametrize("options", SITES.values(), ids=SITES)
def test_every_derivative_matches_finite_differences(formulation, options):
    # Low current limits, so that no limit is left out for being beyond reach.
    site = with_cell(leaf_site(**options), max_charge_current_a=2, max_discharge_current_a=3)
    forecast = home_day(6, step_h=UNEQUAL_STEPS, **BY_STEP if options is SITES["by step"] else {})
    p = iv.Problem(site, forecast, initial_soc=0.3, end=iv.EndValue(0.4, 0.1), **formulation)
    rng = np.random.default_rng(1)
    x, y, weight = p.x0 + rng.uniform(-0.01, 0.01, p.n), rng.normal(size=p.m), 0.7

    def jacobian(x):
        return dense(p.jacobian(x), p.jacobianstructure(), (p.m, p.n))

    lower = dense(p.hessian(x, y, weight), p.hessianstructure(), (p.n, p.n))
    hessian = central_differences(lambda x: weight * p.gradient(x) + y @ jacobian(x), x)
    np.testing.assert_allclose(p.gradient(x), central_differences(p.objective, x), atol=1e-6)
    np.testing.assert_allclose(jacobian(x), central_differences(p.constraints, x), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(lower, np.tril(hessian), rtol=1e-5, atol=1e-6)
    for structure in (p.jacobianstructure(), p.hessianstructure()):
        assert len(set(zip(*structure, strict=True))) == len(structure[0])


def test_a_user_can_hand_the_problem_to_cyipopt():
    import cyipopt

    site, forecast = leaf_site(), home_day()
    p = iv.Problem(site, forecast, initial_soc=0.5)
    solver = cyipopt.Problem(p.n, p.m, p, p.lb, p.ub, p.cl, p.cu)
    solver.add_option("print_level", 0)
    x, info = solver.solve(p.x0)
    plan = iv.solve(site, forecast, initial_soc=0.5, solver="riccati")
    assert info["obj_val"] * p.objective_unit == pytest.approx(plan.objective, abs=1e-5)
    for name, values in p.unpack(x).items():
        np.testing.assert_allclose(values, getattr(plan, name), atol=2e-3)


def test_a_vector_of_the_wrong_size_is_refused():
    p = iv.Problem(leaf_site(), home_day(), initial_soc=0.5)
    with pytest.raises(iv.InputError, match=f"needs {p.n} values"):
        p.constraints(p.x0[:-1])
    with pytest.raises(iv.InputError, match="lagrange"):
        p.hessian(p.x0, np.zeros(2), 1.0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_evaluates_at_the_point_that_it_is_given(clone):
    p = iv.Problem(leaf_site(), home_day(), initial_soc=0.5)
    at_start, x, twin = p.constraints(p.x0), p.x0 + 0.01, clone(p)
    assert not np.allclose(twin.constraints(x), at_start)
    np.testing.assert_array_equal(twin.constraints(x), p.constraints(x))
    np.testing.assert_array_equal(twin.jacobian(x), p.jacobian(x))

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import ivqnlp as iv
from tests.sites import home_day, hourly, ideal_site, leaf_site

cyipopt = pytest.importorskip("cyipopt")
own_terms = pytest.importorskip("examples.own_terms")


def solved(p):
    ipopt = cyipopt.Problem(p.n, p.m, p, p.lb, p.ub, p.cl, p.cu)
    ipopt.add_option("print_level", 0)
    x, info = ipopt.solve(p.x0)
    return x, info["mult_g"]


def value(p, name, x):
    steps, columns, scale, fixed = p.variable(name)
    fixed[steps] += scale * x[columns]
    return fixed


@pytest.mark.parametrize(
    ("site", "options"),
    [
        (leaf_site(), {}),
        (leaf_site(unserved_price=9.0), {"model": "pe"}),
        (leaf_site({"max_cycles_per_day": 0.5}, demand_charge=iv.DemandCharge(0.3)), {}),
    ],
)
def test_named_variables_and_the_plan_are_those_of_solve(site, options):
    forecast = home_day(drain_kw=np.r_[np.zeros(23), 1.0])
    p = iv.Problem(site, forecast, initial_soc=0.5, **options)
    x, y = solved(p)
    plan, expected = (
        p.plan(x, multipliers=y),
        iv.solve(site, forecast, initial_soc=0.5, search="local", **options),
    )
    assert plan.ok
    assert (plan.cost, plan.objective) == pytest.approx((expected.cost, expected.objective), abs=1e-4)
    assert plan.cycle_value == pytest.approx(expected.cycle_value, abs=1e-3)
    assert plan.marginal_value == pytest.approx(expected.marginal_value, abs=1e-3)
    assert plan.set_point_kw(load_kw=3.0) == pytest.approx(expected.set_point_kw(load_kw=3.0), abs=1e-2)
    for found, wanted in (
        (value(p, "soc", x), plan.soc[1:]),
        (value(p, "battery_out_kw", x) - value(p, "battery_in_kw", x), plan.battery_kw + forecast.drain_kw),
        (value(p, "grid_in_kw", x) - value(p, "grid_out_kw", x), plan.import_kw - plan.export_kw),
        *(
            (value(p, name, x), getattr(plan, name))
            for name in ("converter_kw", "curtailed_kw", "unserved_kw")
        ),
    ):
        assert found == pytest.approx(wanted, abs=1e-5)


def test_a_plan_without_multipliers_replays_but_has_no_policy():
    p = iv.Problem(leaf_site(), home_day(), initial_soc=0.5)
    plan = p.plan(solved(p)[0])
    replay = iv.simulate(plan)
    assert not replay.violations
    assert replay.cost == pytest.approx(plan.cost, abs=1e-3)
    assert np.isnan(plan.marginal_value).all()
    with pytest.raises(iv.InputError, match="Give multipliers"):
        plan.set_point_kw()


def test_an_x_that_is_no_plan_is_refused():
    p = iv.Problem(leaf_site(), home_day(), initial_soc=0.5)
    x, _ = solved(p)
    column = p.variable("soc").columns[3]
    for change, message in ((np.nan, rf"x\[{column}\]"), (2.0, "within lb and ub"), (0.01, "breaks a limit")):
        wrong = x.copy()
        wrong[column] += change if x[column] < 0.5 else -change
        with pytest.raises(iv.InputError, match=message):
            p.plan(wrong)
    with pytest.raises(iv.InputError, match=f"needs {p.m} values"):
        p.plan(x, multipliers=np.zeros(p.m + 1))


def test_a_converter_below_its_least_power_is_refused():
    site = leaf_site()
    site = dataclasses.replace(site, converter=iv.converters.sunny_boy_storage(25, sleep_kw=0.0, min_kw=5.0))
    p = iv.Problem(site, home_day(), initial_soc=0.5)
    with pytest.raises(iv.InputError, match="min_kw"):
        p.plan(solved(p)[0])


def test_what_is_no_variable_is_refused():
    p = iv.Problem(leaf_site(), home_day(), initial_soc=0.5, scheme="trapezoidal")
    with pytest.raises(iv.InputError, match="function of the SOCs"):
        p.variable("battery_out_kw")
    with pytest.raises(iv.InputError, match="grid_in_kw"):
        p.variable("import_kw")


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_copy_still_follows_x(copied):
    p = iv.Problem(leaf_site(demand_charge=iv.DemandCharge(0.3)), home_day(), initial_soc=0.5)
    at_start = p.constraints(p.x0)
    twin, x, y = copied(p), p.x0 + 0.01, np.linspace(-1, 1, p.m)
    assert not np.allclose(twin.constraints(x), at_start)
    for name, arguments in (("constraints", (x,)), ("jacobian", (x,)), ("hessian", (x, y, 1.0))):
        np.testing.assert_array_equal(getattr(twin, name)(*arguments), getattr(p, name)(*arguments))
    assert twin.plan(solved(twin)[0]).objective == p.plan(solved(p)[0]).objective


def test_the_examples_cost_and_constraint_give_the_closed_form():
    # Moving e kWh to the dear hour costs (0.1 - 0.3) e + 2 × 0.05 e², which is least at e = 1.
    site, forecast = ideal_site(), hourly([0.1, 0.3])
    assert own_terms.extended_plan(site, forecast, 0.05, 0.0).battery_kw == pytest.approx([-1, 1], abs=1e-4)
    # A mean SOC of 0.6 needs 2 a + b = 2 for the imports. Then (0.1 + 0.1 a) / 2 = 0.3 + 0.1 b.
    assert own_terms.extended_plan(site, forecast, 0.05, 0.6).battery_kw == pytest.approx(
        [-1.8, 1.6], abs=1e-4
    )


def test_the_examples_hessian_is_the_slope_of_its_gradient():
    forecast = home_day(6)
    p = iv.Problem(leaf_site(), forecast, initial_soc=0.5)
    extended, hessian = own_terms.Extended(p, forecast.step_h, 0.05), np.zeros((p.n, p.n))
    np.add.at(hessian, extended.hessianstructure(), extended.hessian(p.x0, np.zeros(p.m + 1), 1.0))
    slopes = [extended.gradient(p.x0 + step) - extended.gradient(p.x0) for step in np.eye(p.n)]
    assert hessian.any()
    np.testing.assert_allclose(hessian, np.tril(slopes), atol=1e-9)


def test_the_example_runs(capsys):
    own_terms.main()
    assert capsys.readouterr().out.endswith("mean SOC 0.75\n")

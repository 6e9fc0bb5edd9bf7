import pickle

import numba
import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp import kernels
from tests.sites import home_day, leaf_site


def arrays(forecast):
    return [
        np.array(getattr(forecast, name))
        for name in ("step_h", "buy_price", "sell_price", "load_kw", "pv_kw")
    ]


@numba.njit
def look_up(voltage, loss, battery):
    step = kernels.battery_step(battery, 15.0, 10.0, 1.0, 0.0)
    return (
        kernels.surface_at(voltage, step.charge_ah, step.current_a).value,
        kernels.curve_at(loss, 5.0).value,
        step,
    )


def test_splines_and_the_simulator_step_work_in_a_users_kernel():
    site = leaf_site()
    cell = site.battery.cell
    volts, loss_kw, step = look_up(
        kernels.voltage_table(cell), kernels.loss_table(site.converter), kernels.battery_model(site.battery)
    )
    assert volts == pytest.approx(float(cell.voltage.to_scipy()((step.charge_ah, step.current_a))))
    assert volts * step.current_a * 192 == pytest.approx(10_000)
    assert loss_kw == pytest.approx(float(site.converter.to_scipy()(5.0)))


def test_the_embedded_solve_matches_solve():
    site, forecast = leaf_site(), home_day(sell_price=0.2)
    plan = iv.solve(site, forecast, initial_soc=0.5, end=iv.EndValue(0.3, 0.1), search="local")
    embedded = kernels.solve_riccati(kernels.planner(site), *arrays(forecast), 0.5, 0.0, 0.3, 0.1)
    assert embedded.ok
    for name in embedded._fields[2:]:
        assert getattr(embedded, name) == pytest.approx(getattr(plan, name), abs=2e-3)


def test_the_embedded_solve_gives_no_numbers_for_an_infeasible_case():
    embedded = kernels.solve_riccati(
        kernels.planner(leaf_site()), *arrays(home_day(load_kw=500.0)), 0.5, 0.0, 0.0, 0.0
    )
    assert not embedded.ok
    assert np.isnan(embedded.battery_kw).all()


def test_the_embedded_solve_checks_its_input():
    planner, (step_h, buy, *rest) = kernels.planner(leaf_site()), arrays(home_day())
    for series, soc, message in [
        ((step_h, buy[1:].copy()), 0.5, "one length"),
        ((step_h, buy * np.nan), 0.5, "finite"),
        ((-step_h, buy), 0.5, "above 0"),
        ((step_h, buy), 55.0, "fractions"),
    ]:
        with pytest.raises(iv.InputError, match=message):
            kernels.solve_riccati(planner, *series, *rest, soc, 0.0, 0.0, 0.0)
    with pytest.raises(iv.InputError, match="demand_charge"):
        kernels.planner(leaf_site(demand_charge=iv.DemandCharge(1.0)))


@numba.njit(parallel=True)
def in_parallel(planner, voltage, loss, battery, policy, step_h, buy, sell, load, pv, socs):
    found = np.empty((len(socs), 5))
    for n in numba.prange(len(socs)):
        found[n, 0] = kernels.solve_riccati(
            planner, step_h, buy, sell, load, pv, socs[n], 0.0, 0.3, 0.1
        ).objective
        found[n, 1] = kernels.surface_at(voltage, 30 * socs[n], 1.0).value
        found[n, 2] = kernels.curve_at(loss, socs[n]).value
        found[n, 3] = kernels.battery_step(battery, 30 * socs[n], 10.0, 1.0, 0.0).current_a
        found[n, 4] = kernels.set_point_kw(policy, 5 * socs[n], 0.0)
    return found


def test_every_kernel_works_in_prange():
    site, forecast, socs = leaf_site(), home_day(), np.linspace(0.2, 0.8, 8)
    handles = (
        kernels.planner(site),
        kernels.voltage_table(site.battery.cell),
        kernels.loss_table(site.converter),
        kernels.battery_model(site.battery),
        kernels.set_point_policy(iv.solve(site, forecast, initial_soc=0.5, solver="riccati")),
    )
    arguments = (*pickle.loads(pickle.dumps(handles)), *arrays(forecast), socs)
    np.testing.assert_allclose(in_parallel(*arguments), in_parallel.py_func(*arguments), rtol=1e-12)


def test_a_table_can_be_a_constant_and_a_result():
    converter = leaf_site().converter
    table = kernels.loss_table(converter)
    returned = numba.njit(lambda given: given)(table)
    loss_kw = numba.njit(
        lambda other: kernels.curve_at(table, 5.0).value + kernels.curve_at(other, 7.0).value
    )
    assert loss_kw(returned) == pytest.approx(converter.loss_kw(5.0) + converter.loss_kw(7.0))

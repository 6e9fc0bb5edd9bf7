import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivqnlp.model.battery import Battery
from ivqnlp.model.catalogue import cells
from ivqnlp.simulation.battery import battery_model, battery_step
from ivqnlp.simulation.simulator import simulate_schedule
from ivqnlp.studies.cases import leaf_site, sine_case


@numba.njit
def hold(model, charge_ah, power_kw, step_s, count, guess_a):
    step = battery_step(model, charge_ah, power_kw, step_s, guess_a)
    for _ in range(count - 1):
        step = battery_step(model, step.charge_ah, power_kw, step_s, step.current_a)
    return step


def test_a_users_own_jitted_loop_agrees_with_the_simulator():
    site, forecast = leaf_site(), sine_case(30).forecast[:1]
    replay = simulate_schedule(site, forecast, initial_soc=0.9, battery_kw=12.0)
    step = hold(battery_model(site.battery), 0.9 * 29.0, 12.0, 1.0, 1800, 0.0)
    assert step.charge_ah == pytest.approx(replay.charge_ah[-1], abs=1e-10)
    assert step.voltage_v == pytest.approx(replay.voltage_v[-1], abs=1e-10)


@given(
    soc=st.floats(0, 1),
    power_kw=st.floats(-500, 500),
    step_s=st.sampled_from([0.01, 1.0, 60.0, 3600.0]),
    guess_a=st.floats(-5000, 5000),
    enforce=st.booleans(),
    rule=st.sampled_from(["trapezoidal", "forward"]),
)
def test_any_step_is_finite_consistent_and_within_its_stops(soc, power_kw, step_s, guess_a, enforce, rule):
    cell = cells.nissan_leaf_2013()
    model = battery_model(Battery(cell, 96, 2), enforce_limits=enforce, rule=rule)
    step = hold(model, soc * 29.0, power_kw, step_s, 1, guess_a)
    assert np.isfinite(step).all()
    assert min(power_kw, 0.0) <= step.battery_kw <= max(power_kw, 0.0)
    assert step.voltage_v == pytest.approx(cell.voltage(step.charge_ah, step.current_a), abs=1e-7)
    for watts in (step.current_a * step.voltage_v, step.start_current_a * step.start_voltage_v):
        assert 0.192 * watts == pytest.approx(step.battery_kw, rel=1e-8, abs=1e-12)
    assert model.stops.min_charge_ah <= step.charge_ah <= model.stops.max_charge_ah
    if step.battery_kw > 0:
        assert step.voltage_v >= model.stops.min_voltage_v
    unguessed = hold(model, soc * 29.0, power_kw, step_s, 1, 0.0)
    assert step.battery_kw == pytest.approx(unguessed.battery_kw, rel=1e-4, abs=1e-3)

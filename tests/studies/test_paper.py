import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.studies import paper
from ivqnlp.studies.cases import sine_case, smoothing_case, synthetic_pv_kw


@pytest.mark.parametrize(("step_min", "steps"), [(30, 73), (10, 217), (1, 2161), (0.1, 21601), (7, 309)])
def test_the_sine_case_has_the_papers_size_and_shape(step_min, steps):
    site, forecast, initial_soc, end = sine_case(step_min)
    hours = np.arange(steps) * step_min / 60
    assert forecast.load_kw - forecast.pv_kw == pytest.approx(10 * np.sin(np.pi * hours), abs=1e-8)
    assert not (forecast.load_kw * forecast.pv_kw).any()
    assert (initial_soc * site.battery.cell.capacity_ah, end) == (pytest.approx(20), iv.EndValue(15))


@pytest.mark.parametrize("step_min", [0, -1, np.nan, 1e-9])
def test_the_sine_case_refuses_an_impossible_step(step_min):
    with pytest.raises(iv.InputError, match="step_min"):
        sine_case(step_min)


@pytest.mark.parametrize("rule", ["forward", "trapezoidal"])
def test_drift_at_one_minute_is_the_papers(rule):
    def drift_ah(scheme):
        return paper.trial(sine_case(1), rule, scheme=scheme, solver="riccati").replay.drift_ah

    assert drift_ah("forward") == pytest.approx(0.1222, rel=0.15)
    assert drift_ah("backward") == pytest.approx(-0.1215, rel=0.15)
    assert abs(drift_ah("trapezoidal")) < 0.005


def test_in_pv_smoothing_pe_breaks_limits_that_ivq_keeps():
    trials = paper.smoothing_trials(smoothing_case(synthetic_pv_kw(), 1 / 60))
    for plan, _ in trials.values():
        by_hour = (plan.export_kw - plan.import_kw).reshape(-1, 60)
        assert np.ptp(by_hour, axis=1).max() < 1e-3
        assert np.ptp(by_hour[:, 0]) > 20
    broken = {violation.limit for violation in trials["PE"].replay.violations}
    assert {"min_voltage_v", "max_voltage_v", "max_charge_current_a"} <= broken
    assert trials["IVQ, safe"].replay.violations == ()


def test_a_dark_day_is_refused():
    with pytest.raises(iv.InputError, match="never passes 10 W/m²"):
        smoothing_case(np.zeros(100), 1 / 60)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivqnlp.errors import InputError
from ivqnlp.io.series import resample
from ivqnlp.model.forecast import Forecast


@st.composite
def series(draw, lowest):
    widths = draw(st.lists(st.integers(1, 60), min_size=1, max_size=10))
    value = st.one_of(st.just(0.0), st.floats(lowest, 10, allow_subnormal=False))
    values = draw(st.lists(value, min_size=len(widths), max_size=len(widths)))
    edges = np.r_[0, np.cumsum(widths)]
    cuts = draw(st.lists(st.integers(0, edges[-1]), max_size=20))
    return edges, np.array(values), np.unique(np.r_[0, cuts, edges[-1]]).astype(int)


@pytest.mark.parametrize("rule", [resample.held, resample.interpolated])
@given(series(-10))
def test_energy_is_kept_on_any_steps(rule, drawn):
    edges, values, new_edges = drawn
    total = rule(edges, values, new_edges) @ np.diff(new_edges)
    assert total == pytest.approx(values @ np.diff(edges), abs=1e-9)


@given(series(0))
def test_each_interval_keeps_its_energy_and_pv_stays_positive(drawn):
    edges, values, _ = drawn
    fine = resample.interpolated(edges, values, np.arange(edges[-1] + 1))
    np.testing.assert_allclose(np.add.reduceat(fine, edges[:-1]), values * np.diff(edges), atol=1e-9)
    assert fine.min() >= 0
    assert not fine[np.repeat(values, np.diff(edges)) == 0].any()


def test_a_ramp_is_interpolated_as_the_straight_line():
    edges = 60 * np.arange(7)
    fine = resample.interpolated(edges, 2 + np.arange(6.0), np.arange(60, 301, 15))
    np.testing.assert_allclose(fine, 1.5 + (np.arange(60, 300, 15) + 7.5) / 60)


def test_forecast_holds_prices_to_the_bit_and_takes_the_lowest_limit():
    forecast = Forecast(1.0, [0.1, 0.7, 0.3], 0.0, import_limit_kw=[np.inf, 2, 5], start="2024-01-01")
    fine, coarse = (resample.resample_forecast(forecast, step_h) for step_h in (1 / 3, 2.0))
    assert fine.buy_price.tolist() == [0.1] * 3 + [0.7] * 3 + [0.3] * 3
    assert fine.start == forecast.start
    assert coarse.step_h.tolist() == [2, 1]
    assert coarse.buy_price == pytest.approx([0.4, 0.3])
    assert coarse.import_limit_kw.tolist() == [2, 5]
    assert np.isinf(coarse.export_limit_kw).all()


def test_too_many_steps_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="the limit is 2,000,000"):
        resample.resample_forecast(Forecast([8760.0], 0.1, 0.1), 1e-9)

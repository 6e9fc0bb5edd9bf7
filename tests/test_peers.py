"""The benchmarks compare like with like."""

import dataclasses

import numpy as np
import pytest

import ivqnlp as iv
from bench.peers import casadi_fatrop, casadi_ipopt, highs_pe, piqp_pe
from ivqnlp.studies.cases import leaf_site, sine_case


@pytest.mark.parametrize("build", [casadi_ipopt, casadi_fatrop])
@pytest.mark.parametrize("end", [iv.EndValue(15.0, 2.0), iv.EndCyclic(), iv.EndSoc(0.8)])
def test_casadi_reaches_our_optimum(build, end):
    pytest.importorskip("casadi")
    site, forecast, soc, _ = sine_case(30)
    peer = build(site, forecast[:16], soc, end)
    result = peer(forecast[1:17], 0.6)
    plan = iv.solve(site, forecast[1:17], initial_soc=0.6, end=end, scheme="trapezoidal")
    assert result.solved
    assert result.objective == pytest.approx(plan.objective, rel=1e-4)


@pytest.mark.parametrize("build", [highs_pe, piqp_pe])
@pytest.mark.parametrize("pv_kw", [0.0, [2.0, 0.0]])
def test_the_linear_program_has_the_known_optimum(build, pv_kw):
    if build is piqp_pe:
        pytest.importorskip("piqp")
    battery = dataclasses.replace(leaf_site().battery, pe_efficiency=0.9)
    site = iv.Site(battery, iv.Converter.from_efficiency(10.0, [1.0], [1.0]))
    prices = np.array([0.1, 0.5])
    result = build(site, iv.Forecast(1.0, prices, prices, 0.0, pv_kw), 0.2, iv.EndCyclic())()
    # 10 kWh bought and any PV are stored, and 81 % of that is sold.
    assert result.objective == pytest.approx(10.0 * 0.1 - 0.81 * (10.0 + np.sum(pv_kw)) * 0.5)


def test_a_site_beyond_the_peers_is_refused():
    site, *rest = sine_case(30)
    with pytest.raises(ValueError, match="The peers model"):
        highs_pe(dataclasses.replace(site, pv_bus="ac"), *rest)

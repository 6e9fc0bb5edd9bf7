import math
import pickle

import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp.model.battery import pe_efficiencies
from ivqnlp.physics.bill import bill, trading_blocks
from tests.sites import flat_cell, ideal_site, leaf_site


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"battery": {"min_soc": 0.8, "max_soc": 0.2}}, "min_soc .* below max_soc"),
        ({"battery": {"max_soc": 90}}, "write 0.9"),
        ({"battery": {"parallel": 1.5}}, "parallel is 1.5"),
        ({"battery": {"wear_cost_per_kwh": -1}}, "wear_cost_per_kwh is -1"),
        ({"battery": {"pe_efficiency": (0.9, 95)}}, r"pe_efficiency\[1\] is 95"),
        ({"import_limit_kw": -1}, "import_limit_kw is -1"),
        ({"export_limit_kw": math.nan}, "export_limit_kw is nan"),
        ({"export_limit_kw": [1, 2]}, "Give limits per step as Forecast"),
        ({"export_limit_kw": [[1, 2], [3]]}, "ragged"),
        ({"pv_bus": "DC"}, "pv_bus is 'DC'"),
        ({"grid_charging": "no"}, "grid_charging must be True or False"),
        ({"unserved_price": 0}, "unserved_price is 0"),
        ({"demand_charge": 5.0}, "must be a DemandCharge"),
        ({"import_limit": 5}, "Did you mean 'import_limit_kw'"),
    ],
)
def test_bad_input_names_the_field(options, message):
    with pytest.raises(iv.InputError, match=message):
        ideal_site(**options)


def test_a_site_pickles_to_an_equal_one():
    site = leaf_site(demand_charge=iv.DemandCharge(3.0, peak_so_far_kw=2), battery={"pe_efficiency": 0.9})
    assert pickle.loads(pickle.dumps(site)) == site


def test_the_pe_efficiency_is_the_root_of_the_round_trip():
    assert pe_efficiencies(iv.Battery(flat_cell(0.02))) == pytest.approx([math.sqrt(3.8 / 4.2)] * 2)


def test_the_meter_averages_by_overlap_from_the_clock():
    site = ideal_site(demand_charge=iv.DemandCharge(10.0, interval_h=0.5, peak_so_far_kw=1))
    forecast = iv.Forecast([1 / 3, 1 / 3, 2], 0.0, 0.0, start="2024-01-01T00:20")
    # 00:30 to 01:00 holds 10 minutes of the first step and all of the second; export does not offset import.
    assert bill(site, forecast, np.array([3.0, 9.0, 2.0])) == pytest.approx(10 * (7 - 1))
    assert bill(site, forecast, np.array([-3.0, 9.0, 2.0])) == pytest.approx(10 * (6 - 1))
    assert bill(site, forecast, np.array([3.0, 0.0, 8.0])) == pytest.approx(10 * (8 - 1))


def test_trading_blocks_follow_the_clock():
    forecast = iv.Forecast([0.25, 0.25, 0.5, 0.5, 2.0, 0.5], 0.0, 0.0, start="2024-01-01T00:30")
    assert list(trading_blocks(forecast, 1.0)) == [0, 0, 1, 1, 2, 3]


@pytest.mark.parametrize(
    ("step_h", "start", "step"), [(0.25, "00:07", 3), (1.0, "00:30", 0), (0.083333, "00:00", 12)]
)
def test_a_step_across_the_end_of_a_block_is_refused(step_h, start, step):
    with pytest.raises(iv.InputError, match=f"Step {step} runs across"):
        trading_blocks(iv.Forecast(step_h, np.zeros(30), 0.0, start=f"2024-01-01T{start}"), 1.0)

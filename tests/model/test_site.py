import math
import pickle

import pytest

import ivqnlp as iv
from ivqnlp.model.battery import pe_efficiencies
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

import numpy as np
import pandas as pd
import pytest

import ivqnlp as iv
from scripts.fit_converters import SYSTEMS, efficiency_errors, measured_inverters


@pytest.fixture(scope="module")
def points(measured):
    return measured_inverters(measured)


@pytest.mark.parametrize("name", SYSTEMS)
def test_an_entry_has_the_measured_rating_standby_and_efficiencies(points, name):
    converter = getattr(iv.converters, name)()
    assert (converter.rated_kw, converter.sleep_kw) == pytest.approx(points[name][:2])
    errors = abs(efficiency_errors(converter, points[name]))
    assert errors[:, 1:].max() < 0.2
    assert errors[:, 0].max() < 0.8  # Both directions must share the loss at zero power.


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_loss_agrees_with_the_quadratics_that_bslib_fitted(measured, name):
    row = pd.read_csv(measured / "inverters" / "bslib_database.csv", index_col="ID").loc[SYSTEMS[name]]
    converter, share = getattr(iv.converters, name)(), np.linspace(0.2, 0.85, 14)
    into = ("PV2BAT", -row["P_PV2BAT_in [W]"]) if "kostal" in name else ("AC2BAT", -row["P_AC2BAT_in [W]"])
    for (path, full_w), side in ((("BAT2AC", row["P_BAT2AC_out [W]"]), "out"), (into, "in")):
        theirs_w = np.polyval([row[f"{path}_{term}_{side}"] for term in "abc"], share)
        np.testing.assert_allclose(1000 * converter.loss_kw(share * full_w / 1000), theirs_w, rtol=0.06)


@pytest.mark.parametrize("name", SYSTEMS)
def test_another_rating_scales_the_loss_and_leaves_the_draws_as_given(name):
    entry = getattr(iv.converters, name)
    usual, share = entry(), np.linspace(-1.0, 1.0, 9)
    large = entry(3 * usual.rated_kw, min_kw=0.2)
    np.testing.assert_allclose(
        large.loss_kw(share * large.rated_kw), 3 * usual.loss_kw(share * usual.rated_kw)
    )
    assert (large.sleep_kw, large.min_kw, entry(sleep_kw=None).sleep_kw) == (usual.sleep_kw, 0.2, None)
    assert usual.sleep_kw < usual.loss_kw(0.0)


def test_a_case_names_an_entry(tmp_path):
    (tmp_path / "case.toml").write_text(
        """version = 1
        initial_soc = 0.5
        battery = { chemistry = "nmc", usable_kwh = 8.8, max_kw = 3.7, round_trip_efficiency = 0.97 }
        converter = { name = "siemens_junelight", min_kw = 0.1 }
        forecast = { step_h = 1, buy_price = [0.3], sell_price = 0.1 }"""
    )
    assert iv.read_case(tmp_path / "case.toml").site.converter == iv.converters.siemens_junelight(min_kw=0.1)

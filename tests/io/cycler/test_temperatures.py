import pytest

import ivqnlp as iv
from tests.synthetic_cycler import cold_rate_test, rate_test

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

TEST, COLD = rate_test(), cold_rate_test(5)


def temperatures(*sources, **options):
    return {curve.temperature_c for curve in iv.read_curves(sources, **options)}


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"Aux_Temperature_1(C)": COLD.temperature_c}, 5),
        ({"T1[°C]": COLD.temperature_c}, 5),
        ({"Temperature (K)": COLD.temperature_c + 273.15}, 5),
        ({"Temp °F": COLD.temperature_c * 1.8 + 32}, 5),
        ({"Battery_Temp_degC": 12.0, "Chamber_Temp_degC": 0.0}, 0),
        ({"Temp 1": 0.0, "Temp 2": 31.0}, 31),
        ({"Temp 1": 0.0}, None),
        ({}, None),
    ],
)
def test_the_header_shows_the_temperature_of_the_surroundings(columns, expected):
    assert temperatures(TEST.assign(**columns)) == {expected}


def test_the_options_overrule_the_header():
    assert temperatures(COLD, TEST, temperature_c=[7, 30]) == {7, 30}
    assert temperatures(COLD.assign(probe=9.0), temperature_column="probe") == {9}
    with pytest.raises(iv.InputError, match="3 values for 2 files"):
        temperatures(COLD, TEST, temperature_c=[1, 2, 3])
    with pytest.raises(iv.InputError, match="not both"):
        temperatures(COLD, temperature_c=1, temperature_column=1)


def test_a_column_in_an_unknown_unit_is_never_taken_for_celsius():
    log = TEST.assign(Temperature=298.0)
    with pytest.warns(iv.DataWarning, match="End its name in K.*left out"):
        assert temperatures(log) == {None}
    with pytest.raises(iv.InputError, match="End its name in K"):
        temperatures(log, temperature_column="Temperature")


def test_runs_of_no_known_temperature_cannot_join_several():
    with pytest.raises(iv.InputError, match=r"table 3.*no temperature"):
        temperatures(COLD, cold_rate_test(25), TEST)

import pytest

from ivqnlp.io.tables.units import Unit, parse_unit, unit_in_name

PER_MWH, CENTS = Unit(True, 0.001), Unit(True, 0.01)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Belgien [€/MWh] Originalauflösungen", PER_MWH),
        ("Price (EUR/MWh, excl. VAT)", PER_MWH),
        ("price_eur_mwh", PER_MWH),
        ("price_per_mwh", PER_MWH),
        ("Cena PLN / MWh", PER_MWH),
        ("Import price (p/kWh)", CENTS),
        ("Preis in ct/kWh brutto", CENTS),
        ("price [cents]", CENTS),
        ("price_kwh", Unit(True, 1.0)),
        ("MWh price", PER_MWH),
        ("import/kWh", Unit(True, 1.0)),
        ("load_w", Unit(False, 0.001)),
        ("P (MW, mean)", Unit(False, 1000.0)),
        ("Consumption (kWh)", Unit(False, 1.0, per_interval=True)),
        ("Global [W/m^2]", Unit(False, 0.001, is_irradiance=True)),
        ("Power（W）", Unit(False, 0.001)),
        ("Power/W", Unit(False, 0.001)),
        ("powerW", Unit(False, 0.001)),
        ("Load (Watts)", Unit(False, 0.001)),
        ("PowerMW", Unit(False, 1000.0)),
        ("battery-kW", Unit(False, 1.0)),
        ("LoadkWh", Unit(False, 1.0, per_interval=True)),
        ("kWh used", Unit(False, 1.0, per_interval=True)),
        ("Use in kilowatt hours", Unit(False, 1.0, per_interval=True)),
        ("ghi_w_m2", Unit(False, 0.001, is_irradiance=True)),
        ("GHI (kW m-2)", Unit(False, 1.0, is_irradiance=True)),
        ("W roof", None),
        ("Flow", None),
        ("Temperature (C)", None),
        ("P", None),
        ("buy_price", None),
    ],
)
def test_the_unit_in_a_name(name, unit):
    found = unit_in_name(name)
    assert (found and parse_unit(found)) == unit

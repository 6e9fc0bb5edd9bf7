"""Each public file against plain pandas, told by hand what its layout is."""

import numpy as np
import pandas as pd
import pytest

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.series.reader import read_series

pytestmark = pytest.mark.filterwarnings("error")


def assert_series(series, values, first, minutes):
    np.testing.assert_allclose(series, values, rtol=1e-12)
    assert series.index[0].isoformat() == first
    assert (series.index[1:] - series.index[:-1] == pd.Timedelta(minutes=minutes)).all()


@pytest.mark.parametrize(("column", "at"), [("Deutschland/Luxemburg", 2), ("Niederlande", 8)])
def test_smard(measured, column, at):
    path = next(measured.glob("prices/Gro_*"))
    series = read_series(path, column, timezone="Europe/Berlin")
    plain = pd.read_csv(path, sep=";", decimal=",", thousands=".", usecols=[at])
    assert_series(series, plain.iloc[:, 0], "2024-01-01T00:00:00+01:00", 60)
    assert [len(series[day:day]) for day in ("2024-03-31", "2024-10-27")] == [23, 25]


def test_entsoe(measured):
    path = next(measured.glob("prices/Day-ahead*"))
    with pytest.warns(DataWarning, match="skips 2017-03-26 02:00"):
        series = read_series(path, unit="EUR/MWh")
    plain = pd.read_csv(path)
    real = ~plain.iloc[:, 0].str.startswith("26.03.2017 02:00")
    assert_series(series, plain.iloc[:, 1][real] / 1000, "2017-01-01T00:00:00+01:00", 60)


@pytest.mark.parametrize(("column", "at"), [("import", 2), ("export", 3)])
def test_agile(measured, column, at):
    path = next(measured.glob("prices/agile*"))
    with pytest.raises(InputError, match="line 17380: a gap of 1 h"):
        read_series(path, column, timezone="Europe/London")
    with pytest.warns(DataWarning, match="filled 2 missing"):
        series = read_series(path, column, timezone="Europe/London", unit="p/kWh", fill="hold")
    plain = pd.read_csv(path).iloc[:, at].to_numpy() / 100
    assert_series(series, np.insert(plain, [17378] * 2, plain[17377]), "2022-11-01T00:00:00+00:00", 30)


def test_aemo(measured):
    path = next(measured.glob("prices/PRICE_AND*"))
    series = read_series(path, "RRP", timezone="+10:00")
    assert_series(series, pd.read_csv(path)["RRP"], "2024-01-01T00:00:00+10:00", 5)


@pytest.mark.parametrize("column", ["GC", "GG"])
def test_ausgrid(measured, column):
    path = measured / "load/ausgrid_2011-2012.csv"
    assert_series(read_series(path, column), pd.read_csv(path)[column], "2011-07-01T00:00:00", 30)


@pytest.mark.parametrize("name", ["load", "weather"])
def test_emhass(measured, name):
    path = measured / f"load/data_{name}_forecast.csv"
    plain = pd.read_csv(path, header=None)[1] / 1000
    assert_series(read_series(path, unit="W"), plain, "2021-04-29T00:00:00+00:00", 30)


def test_midc(measured):
    path = measured / "solar/midc_20181014.txt"
    with pytest.warns(DataWarning, match="slightly negative"):
        series = read_series(path, "Global PSP", unit="W/m2", peak_kw=10)
    assert_series(series, pd.read_csv(path).iloc[:, 2].clip(0) / 100, "2018-10-14T00:00:00-07:00", 1)


def test_srml(measured):
    path = next(measured.glob("solar/SRML*"))
    series = read_series(path, "1000", timezone="-08:00")
    assert_series(series, pd.read_csv(path, sep="\t")["1000"], "2018-01-01T00:00:00-08:00", 1)


def test_pvdaq(measured):
    path = next(measured.glob("solar/serf*"))
    with pytest.warns(DataWarning, match="slightly negative"):
        series = read_series(path, unit="W", pv=True)
    assert_series(series, pd.read_csv(path).iloc[:, 1].clip(0) / 1000, "2022-03-18T04:33:00-07:00", 1)

"""One synthetic rate test, written as each make of cycler writes its exports."""

import warnings

import numpy as np
import pandas as pd
import pytest

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.cycler.clock_times import clock_seconds
from ivqnlp.io.cycler.inputs import cycler_tables
from ivqnlp.io.cycler.log import ColumnChoice, read_log
from ivqnlp.io.cycler.reader import read_curves
from tests.synthetic_cycler import assert_true_to_the_cell, rate_test

pytestmark = pytest.mark.filterwarnings("error::ivqnlp.errors.DataWarning")

TEST = rate_test()
T, AMPS, V = TEST.time_s, TEST.current_a, TEST.voltage_v.round(5)
DATES = pd.Timestamp("2024-03-04 23:00") + pd.to_timedelta(T, unit="s")  # past midnight, on an ambiguous day
PLAIN = {"time_s": T, "current_a": AMPS, "voltage_v": V}


def clock(seconds, pattern="{h}:{m:02}:{s:02}"):
    whole = seconds.astype(int)
    return [pattern.format(d=t // 86400, h=t // 3600, m=t // 60 % 60, s=t % 60) for t in whole]


def states(*names):
    return TEST.state.map(dict(zip("RCD", names, strict=True)))


def text(columns, preamble="", **options):
    return preamble + pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", **options)


BITRODE = dict(
    zip(
        "Exclude Time(s) Cycle L1 L2 L3 Step StepTime(s) Current(A) Voltage(V) Power(W) Ah Wh Mode".split(),  # noqa: SIM905
        [
            "No",
            T,
            1,
            1,
            1,
            1,
            TEST.step,
            TEST.step_s,
            -AMPS,
            V,
            -AMPS * V,
            0,
            0,
            states("REST", "CHRG", "DCHG"),
        ],
        strict=True,
    )
)
NEWARE = {
    "DataPoint": TEST.index + 1,
    "Step Type": states("Rest", "CCCV Chg", "CC DChg"),
    "Time": clock(TEST.step_s),
    "Total Time": clock(T),
    "Current(mA)": -1000 * AMPS,
    "Voltage(V)": V,
    "Date": DATES,
}
ARBIN = {
    "Data_Point": TEST.index + 1,
    "Date_Time": DATES,
    "Test_Time(s)": T,
    "Step_Time(s)": TEST.step_s,
    "Current(A)": -AMPS,
    "Voltage(V)": V,
    "dV/dt(V/s)": 0.0,
    "Aux_Voltage_1(V)": 0.1,
}


def layered():
    lines = ["Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)", ",Step Index,Step Type,Step Time"]
    lines += [",," + ",".join(NEWARE), "1,5.0,5.0"]
    for step, rows in pd.DataFrame(NEWARE).groupby(TEST.step):
        lines.append(f",{step},{rows['Step Type'].iloc[0]},{rows['Time'].iloc[-1]}")
        lines += [",," + line for line in rows.to_csv(index=False, header=False).splitlines()]
    return "\n".join(lines)


EXPORTS = {
    "bitrode": text(BITRODE),
    "bitrode without a header": text(BITRODE, header=False),
    "arbin": text(ARBIN),
    "maccor, with magnitudes of current": text(
        {
            "Rec#": TEST.index + 1,
            "TestTime": clock(T, "  {d}d {h:02}:{m:02}:{s:02}.00"),
            "StepTime": clock(TEST.step_s, "  {d}d {h:02}:{m:02}:{s:02}.00"),
            "Amp-hr": 0.0,
            "Amps": AMPS.abs(),
            "Volts": V,
            "State": TEST.state,
        },
        "Today's Date\t03/28/2024 12:50:27 PM\n\nDate of Test:\t03/04/2024 6:04:18 PM\n\n",
        sep="\t",
    ),
    "maccor in minutes": text({"Test (Min)": T / 60, "Step (Min)": 0.0, "mAmps": -1000 * AMPS, "Volts": V}),
    "neware": text(NEWARE),
    "neware in layers": layered(),
    "neware with step time alone": text(
        {
            "Status": NEWARE["Step Type"],
            "Cur(mA)": -1000 * AMPS,
            "Voltage(mV)": 1000 * V,
            "Relative Time(h:min:s.ms)": clock(TEST.step_s, "{h}:{m:02}:{s:02}.000"),
        }
    ),
    "biologic with decimal commas": text(
        {"mode": 1, "time/s": T, "control/V/mA": 0.0, "Ewe/V": V, "<I>/mA": -1000 * AMPS, "step time/s": 0.0},
        "EC-Lab ASCII FILE\nNb header lines : 5\n\nEwe ctrl range : min = 0,00 V, max = 9,00 V\n",
        sep="\t",
        decimal=",",
        float_format="%.7E",
    ),
    "basytec": text(
        {"~Time[h]": T / 3600, "t-Step[h]": 0.0, "U[V]": V, "I[A]": -AMPS}, "~Result\n~\n", sep="\t"
    ),
    "bdf labels": text(
        {"Test Time / s": T, "Voltage / V": V, "Current / A": -AMPS, "Unix Time / s": T + 1e9}
    ),
    "bdf names": text({"test_time_second": T, "voltage_volt": V, "current_ampere": -AMPS}),
    "units after in": text({"Time in s": T, "Current in mA": 1000 * AMPS, "Voltage in V": V}),
    "discharge positive": text(PLAIN),
    "magnitudes with no state": text(PLAIN | {"current_a": AMPS.abs()}),
    "a row of units": "Time;Current;Voltage (V)\ns;mA;V\n"
    + text(PLAIN | {"current_a": 1000 * AMPS}, sep=";", header=False),
    "dates, day first": text({"Time": DATES.dt.strftime("%d/%m/%Y %H:%M:%S"), "I (A)": AMPS, "U (V)": V}),
    "dates, month first": text(
        {"Time": DATES.dt.strftime("%m/%d/%Y %I:%M:%S %p"), "I (A)": AMPS, "U (V)": V}
    ),
    "a time of day": text({"Time": DATES.dt.strftime("%H:%M:%S"), "I (A)": AMPS, "U (V)": V}),
    "a date and a time of day": text({"Date": DATES.dt.date, "Time": DATES.dt.time, "I/A": AMPS, "U/V": V}),
    "dates beside a temperature": text({"Timestamp": DATES, "V [V]": V, "I [A]": AMPS, "T": 25.0}),
    "newest first": text(pd.DataFrame(PLAIN)[::-1]),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "export.csv").write_text(content, encoding="utf-8")
        return tmp_path / "export.csv"

    return save


@pytest.mark.parametrize("make", EXPORTS)
def test_each_export_gives_the_true_curves(saved, make):
    assert_true_to_the_cell(read_curves(saved(EXPORTS[make])))


@pytest.mark.parametrize(
    ("columns", "names"),
    [(NEWARE, ["record"]), (ARBIN, ["Channel_1-006", "Channel_1-006_1"])],
    ids=["neware", "arbin"],
)
def test_a_workbook_is_read_from_its_sheets_of_samples(tmp_path, columns, names):
    frame = pd.DataFrame(columns)
    with pd.ExcelWriter(tmp_path / "test.xlsx") as book:
        pd.DataFrame({"Cycle": [1, 2, 3], "Ah": [5.0, 4.5, 4.4]}).to_excel(
            book, sheet_name="cycle", index=False
        )
        for name, rows in zip(names, np.array_split(frame.index, len(names)), strict=True):
            frame.loc[rows].to_excel(book, sheet_name=name, index=False)
    assert_true_to_the_cell(read_curves(tmp_path / "test.xlsx"))


def test_two_channels_in_one_workbook_are_not_mixed(tmp_path):
    with pd.ExcelWriter(tmp_path / "test.xlsx") as book:
        for name in ("Channel_1", "Channel_10"):
            pd.DataFrame(PLAIN).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match="Set sheet"):
        read_curves(tmp_path / "test.xlsx")
    assert_true_to_the_cell(read_curves(tmp_path / "test.xlsx", sheet="Channel_10"))


@pytest.mark.parametrize(
    "table",
    [
        TEST,
        PLAIN,
        np.c_[T, AMPS, V],
        [TEST.set_index("time_s")],
        TEST[["current_a", "voltage_v"]].set_index(pd.DatetimeIndex(DATES.to_numpy(), tz="UTC")),
        TEST.assign(time_s=pd.to_timedelta(T, unit="s")),
        TEST.astype(str),
    ],
    ids=["frame", "dict", "array", "index", "dates", "durations", "text"],
)
def test_tables_in_memory(table):
    assert_true_to_the_cell(read_curves(table))


def test_units_that_are_not_stated_get_a_note(saved):
    path = saved(text({"time": T, "current": AMPS, "voltage": V}))
    with pytest.warns(DataWarning, match="current is taken in A.*current_unit"):
        assert_true_to_the_cell(read_curves(path))


def test_a_unit_that_contradicts_the_header_gets_a_note(saved):
    with pytest.warns(DataWarning, match="'current_a' says A, but was read in mA"):
        assert_true_to_the_cell(
            read_curves(saved(text(PLAIN | {"current_a": 1000 * AMPS})), current_unit="mA")
        )


def test_durations_of_every_shape():
    cells = {"9:59:59": 35999, "10:0:1,25": 36001.25, "1d 02:03:04.5": 93784.5, "2 days, 0:00:00": 172800}
    cells |= {"3.00:00:01": 259201, "100:00:00:250": 360000.25, "n/a": np.nan, "0:00:07.": 7}
    (table,) = cycler_tables({"time": list(cells)}, sheet=None)
    np.testing.assert_array_equal(clock_seconds(table, 0), list(cells.values()))


def test_options_settle_a_table_without_a_header(saved):
    path = saved(text({1: 1000 * V, 2: T / 3600, 3: 1000 * AMPS}, header=False))
    with pytest.raises(InputError, match="Set time_column"):
        read_curves(path)
    columns = {"time_column": 2, "current_column": 3, "voltage_column": 1}
    assert_true_to_the_cell(read_curves(path, **columns, time_unit="h", current_unit="mA", voltage_unit="mV"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text(PLAIN | {"Voltage (V)": V}), "more than one column of voltage.*voltage_column"),
        (text({"time_s": T, "voltage_v": V}), "current_column"),
        (text(PLAIN | {"voltage_v": 1000 * V}), "voltage_unit"),
        (text(PLAIN | {"time_s": T / 3600}), "time_unit"),
        (text(PLAIN | {"current_a": AMPS.astype(object).mask(T == 200, "1..5")}), r"line 11.*'1\.\.5'"),
        (text(PLAIN | {"voltage_v": V.mask(T > 5000)}), "line 252.*missing"),
        (text(NEWARE).replace("0:03:20,0:03:20", "0:03:20,soon"), "line 11.*'soon'"),
        ("MATLAB 5.0 MAT-file", "not a readable MATLAB file"),
        ("", "empty"),
    ],
    ids=lambda value: value[:12],
)
def test_what_cannot_be_read_is_refused_with_the_mend(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_curves(saved(content))


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([], {}, "at least one"),
        (None, {}, "file names"),
        ("absent.csv", {}, "Cannot read"),
        ({"time_s": [1, 2], "current_a": [1]}, {}, "equal length"),
        (TEST, {"curent_unit": "A"}, "Did you mean 'current_unit'"),
        (TEST, {"current_unit": "kA"}, "current_unit"),
        (TEST, {"align": "middle"}, "align"),
    ],
)
def test_bad_arguments(paths, options, message):
    with pytest.raises(InputError, match=message):
        read_curves(paths, **options)


@pytest.mark.parametrize(
    ("name", "seconds", "peak_a", "first_v"),
    [
        ("sample_data_arbin.csv", 271.2, 2.65, 3.535),
        ("sample_data_maccor.csv", 13.06, 28.84, 3.668),
        ("sample_data_basytec.txt", 70.24, 0.4535, 3.526),
        ("Sample_data_biologic_CA1.txt", 139.5, 0.900, 3.518),
    ],
)
def test_real_exports_are_read_in_their_units(measured, name, seconds, peak_a, first_v):
    (table,) = cycler_tables(measured / "cyclers" / name, sheet=None, encoding=None, decimal=None)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        log = read_log(table, *[ColumnChoice(None, None)] * 3)
    found = np.ptp(log.time_s), abs(log.current_a).max(), log.voltage_v[0]
    assert found == pytest.approx((seconds, peak_a, first_v), rel=2e-3)

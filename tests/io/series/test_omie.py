"""The two layouts of OMIE's day-ahead prices. All rows are synthetic."""

import numpy as np
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


def omie_list(day, count):
    rows = [f"{day:%Y;%m;%d};{at + 1};{at}.5;{at + 1}.25;" for at in range(count)]
    return ["MARGINALPDBC;", *rows, "*"]


def omie_report(day, count):
    def row(name, cells):
        return ";".join([name, *cells, ""])

    title = f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2024 - 13:25;;{day:%d/%m/%Y};"
    return [
        f"{title}Precio del mercado diario (EUR/MWh);;;;\n",
        row("", (str(at + 1) if count < 26 else f"H{at // 4 + 1}Q{at % 4 + 1}" for at in range(count))),
        row("Precio marginal en el sistema español (EUR/MWh)", (f"  {at + 1},250" for at in range(count))),
        row("Energía total (MWh)", ["13.094"] * count),
        ";" * count,
    ]


@pytest.mark.parametrize(("layout", "column"), [(omie_list, "Spain"), (omie_report, "español")])
@pytest.mark.parametrize(
    ("day", "minutes", "count"), [("2024-03-31", 60, 23), ("2024-06-05", 60, 24), ("2025-10-26", 15, 100)]
)
def test_omie_keeps_the_clock_of_madrid(read, layout, column, day, minutes, count):
    header, *rows = layout(pd.Timestamp(day), count)
    series = read(rows, column, header=header, unit="EUR/MWh", timezone="Europe/Lisbon")
    times = pd.date_range(day, periods=count, freq=f"{minutes}min", tz="Europe/Madrid")
    assert list(series.index) == list(times)
    assert series.tolist() == pytest.approx((np.arange(count) + 1.25) / 1000)


def test_omie_lists_may_be_joined_across_the_move_to_quarter_hours(read):
    days = zip(pd.date_range("2025-09-29", periods=3), (24, 24, 96), strict=True)
    header, *rows = (line for day, count in days for line in omie_list(day, count))
    with pytest.warns(DataWarning, match="line 28: took the periods as 60 min up to this day, and then 15"):
        series = read(rows, "Portugal", header=header)
    assert series[["2025-09-30 23:00", "2025-10-01 00:15"]].tolist() == [23.5, 1.5]
    assert len(series) == 144
    with pytest.raises(InputError, match="a gap of 18 h"):  # One short day proves nothing.
        read(rows[26:], "Portugal", header=header)


def test_omie_lists_may_be_joined_with_no_line_break(read):
    text = "".join("\n".join(omie_list(day, 24)) for day in pd.date_range("2024-06-05", periods=2))
    assert len(read([], "Spain", header=text)) == 48


def test_omie_quarter_hours_that_are_cut_short_do_not_pass_for_hours(read):
    day = pd.Timestamp("2025-10-05")
    header, *rows = omie_list(day, 96)
    with pytest.raises(InputError, match="may be cut short"):
        read(rows[:24], "Spain", header=header)
    header, *rows = omie_report(day, 96)
    series = read([";".join(row.split(";")[:25]) for row in rows], "español", header=header)
    assert series.index[-1] == pd.Timestamp("2025-10-05 05:45+02:00")


@pytest.mark.parametrize("start", [";2;", ";2;1;"])
def test_omie_reports_with_periods_moved_are_refused(read, start):
    header, periods, *rows = omie_report(pd.Timestamp("2024-06-05"), 24)
    with pytest.raises(InputError, match="line 3: the periods do not count up"):
        read([periods.replace(";1;2;", start), *rows], "español", header=header)


def test_omie_reports_that_are_joined_are_refused(read):
    header, *rows = omie_report(pd.Timestamp("2024-06-05"), 24) * 2
    with pytest.raises(InputError, match=r"line 7: .* Give one day's file"):
        read(rows, "español", header=header)

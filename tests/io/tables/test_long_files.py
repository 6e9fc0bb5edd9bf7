"""Long files take faster routes, which must give what the route for short ones gives."""

import re

import numpy as np
import pytest

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables.spellings import split_cells
from ivqnlp.io.tables.text_table import read_table

pytestmark = pytest.mark.filterwarnings("error")

ROWS = 1200


@pytest.fixture
def read(tmp_path):
    def read(usual, *last, separator=",", **options):
        lines = ["time,a,b,note", *[f"2024-01-13 00:00,{usual},x"] * ROWS, *last]
        (path := tmp_path / "long.csv").write_text("\n".join(lines).replace(",", separator).replace("'", ","))
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("digits", [3, 15, 16, 17])
def test_numbers_are_exact_to_the_last_bit(read, digits):
    cells = [f"{value:.{digits}g}" for value in np.random.default_rng(0).uniform(1, 999, 2000)]
    table = read("1.5,2", *(f"2024-01-13 00:00,{cell},2" for cell in cells))
    assert table.cells[1].dtype == float
    assert table.numbers(1)[ROWS:].tolist() == list(map(float, cells))


@pytest.mark.parametrize(
    ("usual", "last", "options", "value"),
    [
        ("1'5,2", "1.234,2", {"separator": ";"}, 1234),
        ("1'5,2", "0'25,2", {"separator": ";"}, 0.25),
        ("1.234,2", "1.000,2", {"separator": ";", "decimal": ","}, 1000),
        ("1.234,2", "1.000,2", {"decimal": ","}, 1000),
        ("1.5,2", "€3.5,2", {}, 3.5),
        ("1.5,2", "n/a,2", {}, np.nan),
        ("1.5,2", ",2", {}, np.nan),
        ("1.5,2", "1.1e-40,2,x,,", {}, 1.1e-40),
    ],
)
def test_a_late_cell_is_read_like_an_early_one(read, usual, last, options, value):
    table = read(usual, f"2024-01-13 00:00,{last}", **options)
    np.testing.assert_equal(table.numbers(1, allow_missing=True)[-1], value)


def test_one_column_settles_the_decimal_mark_of_another(read):
    assert read("1'5,1.234", separator=";").numbers(2)[0] == 1234


@pytest.mark.parametrize(
    ("usual", "last", "separator", "message"),
    [
        ("950,2", "1.234,2", ";", "may be decimal or for thousands"),
        ("1.5,2", "oops,2", ",", "holds 'oops'"),
        ("1.5,2", "True,2", ",", "holds 'True'"),
        ("1.5,2", ",2", ",", "has no value"),
        ("1.5,2", "1,5,2,x", ",", "more than the table's 4 cells"),
    ],
)
def test_a_late_flaw_names_its_line(read, usual, last, separator, message):
    with pytest.raises(InputError, match=f"line {ROWS + 3}: .*{message}"):
        read(usual, "", f"2024-01-13 00:00,{last}", separator=separator).numbers(1)


@pytest.mark.parametrize("between", ["", "# note", "time,a,b,note"])
def test_blank_rows_and_totals(read, between):
    with pytest.warns(DataWarning, match=f"line {ROWS + 4}: left out '1800 2400'"):
        table = read("1.5,2", between, "2024-01-13 00:00,7,2", ",1800,2400")
    assert (table.lines[-1], table.numbers(1)[-1], table.text(3).iloc[-1]) == (ROWS + 3, 7, "")


@pytest.mark.parametrize("odd", ["2024-01-14 07:00:00.5", "24-1-14 7:00", "2024-01-14T07:00:00.5", "März 1"])
def test_cells_are_cut_alike_as_a_block_and_one_by_one(odd):
    cells = [f"2024-01-{day} {hour}:00:00.0" for day in (13, 14, 13) for hour in (10, 20)] + [odd]
    halves = split_cells(cells, re.compile("[ T]"), "")
    cut = [[half.distinct[code] for code in half.codes] for half in halves]
    assert list(map(list, zip(*cut, strict=True))) == [re.split("[ T]", cell) for cell in cells]


def test_a_late_time_is_not_cut_short(read):
    time = "2024-01-13 00:00:00.000000+01:00 (Mitteleuropäische Zeit)"
    assert read("1.5,2", f"{time},1,2").text(0).iloc[-1] == time

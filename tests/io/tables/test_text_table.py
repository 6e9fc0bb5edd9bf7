import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ivqnlp.errors import DataWarning, InputError
from ivqnlp.io.tables import decoding
from ivqnlp.io.tables.text_table import read_table

CLEAN = "time,Größe\n2024-01-13 00:00,1234.5\n2024-01-13 01:00,-0.25\n2024-01-13 02:00,7\n"
VALUES = [1234.5, -0.25, 7.0]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    table = read(CLEAN.encode(encoding))
    assert table.names == ("time", "Größe")
    assert table.numbers(1).tolist() == VALUES


DIALECTS = {
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(" ", "T").replace(",", "   "),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "typographic minus": CLEAN.replace("-0.25", "−0.25"),
    "accounting": CLEAN.replace("-0.25", "(€0.25)"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "title": "Export of 13 January, 2024\nsep=,\n\n" + CLEAN,
    "dated preamble": "Exported,2024-01-14 08:00\nRows,3\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("7\n", "7\n# the end\n"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "blank rows": CLEAN.replace("\n", "\n,\n  \n"),
    "header again": CLEAN.replace("-0.25\n", "-0.25\ntime,Größe\n"),
    "wrapped header": CLEAN.replace("Größe", '"Größe\n(kW)"'),
    "units row": CLEAN.replace("Größe\n", "Größe\n,kW\n"),
    "units in cells": CLEAN.replace("5\n", "5 kW\n").replace("7\n", "7 kW\n"),
}


@pytest.mark.parametrize("text", DIALECTS.values(), ids=DIALECTS)
def test_dialects_give_the_same_numbers(read, text):
    table = read(text)
    assert table.numbers(table.find("GRÖSSE")).tolist() == VALUES


def test_a_comma_after_a_space_for_thousands_is_decimal(read):
    assert read("n;kWh\n1;1 200,000\n2;1 200,100\n").numbers(1).tolist() == [1200, 1200.1]


def test_one_column_with_decimal_commas(read):
    assert read("power\n1,5\n-2,25\n3\n").numbers(0).tolist() == [1.5, -2.25, 3]


def test_lines_are_those_of_the_file(read):
    table = read('title\n\nt,v,note\n1,2,a\n\n2,3,"two\nlines"\n3,oops,c\n4,5,d\n5,6,e\n')
    assert table.lines.tolist() == [4, 6, 8, 9, 10]
    assert table.preamble == ("title",)
    with pytest.raises(InputError, match=r"table\.csv, line 8: column 'v' holds 'oops'"):
        table.numbers(1)


@pytest.mark.parametrize(
    "row", ["2024-01-12 23:00", "2024-01-12 23:00,x", "soon,5", "2024-01-12 23:00,1\njunk,junk"]
)
def test_a_damaged_first_row_stays_in_the_table(read, row):
    table = read(CLEAN.replace("Größe\n", f"Größe\n{row}\n"))
    assert table.names == ("time", "Größe")
    assert table.lines[0] == 2


def test_a_total_is_left_out_with_a_warning(read):
    with pytest.warns(DataWarning, match="line 5: left out 'Total 1241.25'"):
        assert read(CLEAN + "Total,1241.25\n").numbers(1).tolist() == VALUES


def test_a_mark_that_could_be_either_needs_the_option(read):
    text = "hour;watts\n1;950\n2;1.234\n"
    with pytest.raises(InputError, match=r"line 3: the mark in '1\.234'.*Set decimal"):
        read(text).numbers(1)
    assert read(text, decimal=",").numbers(1).tolist() == [950, 1234]
    assert read(text, decimal=".").numbers(1).tolist() == [950, 1.234]
    assert read("share;watts\n0,5;950\n0,25;1.234\n").numbers(1).tolist() == [950, 1234]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,price\n", "no rows of numbers"),
        pytest.param("1," * 3000, "over 2000 columns", id="wide"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text file"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (CLEAN.replace(".", ","), "line 2: the row has more than the table's 2 cells"),
        (CLEAN.replace("-0.25", "-0,25"), "line 3: the row has more than the table's 2 cells"),
        (CLEAN.replace("-0.25", "1,2,3,4,5,6,7,8"), "line 3: (a|the) row has (too many|more than)"),
        (CLEAN.replace("-0.25", '"-0,25"'), "line 3.*decimal mark differs"),
        (CLEAN.replace("1234.5", "1 W").replace("-0.25", "2 kW"), "line 2.*holds '1 W'"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content).numbers(1)


def test_columns_are_found_by_name_word_or_number(read):
    table = read("t,Import price (p/kWh),Export price (p/kWh)\n1,2,3\n")
    assert [table.find(name) for name in ("import price", "EXPORT", 3)] == [1, 2, 2]
    with pytest.raises(InputError, match="'price' fits 2: "):
        table.find("price")
    with pytest.raises(InputError, match="Did you mean 'Import price"):
        table.find("Imprt price (p/kWh)")


def test_an_oversize_file_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="over the limit of 200 MB"):
        read_table(path)


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10_000)
    with zipfile.ZipFile(path := tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 20_000)
    with pytest.raises(InputError, match="unpacked, is over the limit"):
        read_table(path)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in ([], ["time", "v"], *([datetime.datetime(2024, 1, 13, h), 1.234 + h] for h in range(2))):
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    table = read_table(path)
    assert table.lines.tolist() == [3, 4]
    assert table.text(0).tolist() == ["2024-01-13 00:00:00", "2024-01-13 01:00:00"]
    assert table.numbers(1).tolist() == [1.234, 2.234]

    book.copy_worksheet(sheet).title = "more"
    book.save(path)
    with pytest.raises(InputError, match=r"sheets 'data', 'more'. Set sheet"):
        read_table(path)
    assert len(read_table(path, sheet="more")) == 2


@given(
    cents=st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=8),
    style=st.sampled_from(
        [(",", "", "."), (";", ".", ","), ("\t", ",", "."), ("|", " ", ","), (";", "'", ".")]
    ),
)
def test_any_number_in_any_style(tmp_path_factory, cents, style):
    separator, group, decimal = style
    marks = str.maketrans({",": group, ".": decimal})
    rows = [
        f"2024-01-13 {at:02}:00{separator}{f'{c / 100:,.2f}'.translate(marks)}" for at, c in enumerate(cents)
    ]
    (path := tmp_path_factory.getbasetemp() / "styled.csv").write_text("\n".join(rows))
    np.testing.assert_array_equal(read_table(path).numbers(1), np.array(cents) / 100)

"""Compressed files, JSON, Parquet, stored numbers, and headers and totals of several rows."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import lzma
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from ivqnlp import DataWarning, InputError, read_series
from ivqnlp.io.tables import decoding

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin", name="time")
VALUES = [1.234, -0.25, 7.0, 1e-5, 100.125]
SERIES = pd.Series(VALUES, TIMES, name="price")
RECORDS = [{"time": time.isoformat(), "price": value} for time, value in SERIES.items()]
CSV = SERIES.to_csv().encode()


@pytest.fixture
def read(tmp_path):
    def read(content, *column, **options):
        (path := tmp_path / "download").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(path, *column, **options)

    return read


def check(series):
    assert list(series.items()) == list(SERIES.items())


def zipped(*contents):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._0.csv", b"\0")
        for at, content in enumerate(contents):
            archive.writestr(f"{at}.csv", content)
    return packed.getvalue()


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(frame):
    pytest.importorskip("pyarrow", reason="the extra ivqnlp[parquet] is not installed")
    return frame.to_parquet()


FORMATS = {
    "csv": lambda: CSV,
    "json": lambda: json.dumps(RECORDS).encode(),
    "xlsx": lambda: workbook([["time", "price"], *(list(record.values()) for record in RECORDS)]),
    "parquet": lambda: parquet(SERIES.to_frame()),
}
PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress, zipped, lambda content: zipped(zipped(content))]


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("kind", FORMATS)
def test_every_format_in_every_packing(read, kind, pack):
    check(read(pack(FORMATS[kind]())))


@pytest.mark.parametrize("pack", PACKERS[1:])
def test_the_limit_is_on_the_unpacked_bytes(read, monkeypatch, pack):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, is over the limit"):
        read(pack(CSV + b"\n" * 20_000))


@pytest.mark.parametrize("pack", PACKERS[1:])
def test_a_download_that_broke_off(read, pack):
    with pytest.raises(InputError, match=r"cannot be unpacked|not a readable"):
        read(pack(CSV)[:-30])


def test_a_zip_of_several_files_needs_a_choice(read):
    with pytest.raises(InputError, match=r"files '0.csv', '1.csv'. Set sheet"):
        read(zipped(b"notes", CSV))
    check(read(zipped(b"notes", CSV), sheet="1.csv"))
    check(read(zipped(zipped(b"notes", CSV), b"notes"), sheet="0.csv/1.csv"))


def test_a_sheet_that_chooses_nothing_says_so(read):
    with pytest.warns(DataWarning, match="sheet 'prices' was not used"):
        check(read(CSV, sheet="prices"))


UNIX = [int(time.timestamp()) for time in TIMES]
DOCUMENTS = {
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "wrapped": json.dumps({"count": 5, "updated": "2024-10-26T12:00Z", "data": {"results": RECORDS}}),
    "nested fields": json.dumps([{"time": r["time"], "area": {"NO1": r["price"]}} for r in RECORDS]),
    "pages": json.dumps([{"rows": RECORDS[:2]}, {"rows": RECORDS[2:]}]),
    "columns": json.dumps({"licence": "none", "unix_seconds": UNIX, "price": VALUES}),
    "rows": json.dumps({"series": [[1000 * time, value] for time, value in zip(UNIX, VALUES, strict=True)]}),
    "numbers as text": json.dumps([r | {"price": str(r["price"]).replace(".", ",")} for r in RECORDS]),
    "beside a legend": json.dumps({"areas": [{"id": 1}, {"id": 2}], "prices": RECORDS}),
}


@pytest.mark.parametrize("text", DOCUMENTS.values(), ids=DOCUMENTS)
def test_shapes_of_json(read, text):
    check(read(text))


def test_json_with_several_series(read):
    areas = json.dumps([{"area": "A", "prices": RECORDS}, {"area": "B", "prices": RECORDS}])
    with pytest.raises(InputError, match=r"'area' holds 'A', 'B'. Set where"):
        read(areas)
    check(read(areas, where={"area": "B"}))
    days = json.dumps({"today": RECORDS, "tomorrow": RECORDS[:1]})
    with pytest.raises(InputError, match=r"lists 'today', 'tomorrow'. Set sheet"):
        read(days)
    check(read(days, sheet="today"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(RECORDS, indent=1)[:-9], "line 20: not valid JSON"),
        ('{"error": "no data"}', "no list of records"),
        ("[]", "no list of records"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        (json.dumps([*RECORDS[:2], RECORDS[2] | {"price": None}]), "record 3: column 'price' has no value"),
    ],
)
def test_json_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_parquet_keeps_its_zone_and_its_kinds_of_number(read):
    frame = SERIES.reset_index().assign(count=range(5), exact=[decimal.Decimal("1.234")] * 5, area="A")
    assert str(read(parquet(frame), "price").index.tz) == "Europe/Berlin"
    assert read(parquet(frame), "count", where={"area": "A"}).tolist() == [0, 1, 2, 3, 4]
    assert read(parquet(frame), "exact", decimal=",").tolist() == [1.234] * 5
    with pytest.raises(InputError, match="not a readable Parquet"):
        read(parquet(frame)[:-20])


def test_parquet_is_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(InputError, match="unpacked, is over the limit"):
        read(parquet(pd.DataFrame({"price": [0.0] * 5000})))


def test_parquet_without_its_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"pip install 'ivqnlp\[parquet\]'"):
        read(b"PAR1\0\0PAR1")


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_number_cell_is_never_guessed_again(read, options):
    cells = [1.234, "0,25", "1.234", 1000]
    rows = [[datetime.datetime(2024, 1, 13, hour), cell, 2.345] for hour, cell in enumerate(cells)]
    book = workbook([["time", "mixed", "stored"], *rows])
    assert read(book, "mixed", **options).tolist() == [1.234, 0.25, 1234, 1000]
    assert read(book, "stored", **options).tolist() == [2.345] * 4


ROWS = "2024-01-13 00:00,1,2,3,4\n2024-01-13 01:00,5,6,7,8\n"


@pytest.mark.parametrize(
    "header",
    [
        ",Roof,,Shed,\ntime,AC,DC,AC,DC",
        ",Roof,Roof,Shed,Shed\n,AC,DC,AC,DC\ntime,,,,",
        "Report\n,Roof,Roof,Shed,Shed\n,AC,DC,AC,DC\n,Mean,Mean,Mean,Mean\n,[kW],[kW],[kW],[kW]",
    ],
)
def test_stacked_headers(read, header):
    assert read(f"{header}\n{ROWS}", "Shed AC").tolist() == [3, 7]


def test_a_group_does_not_rename_the_times(read):
    series = read(
        ",Up to,Up to,Up to\n,a,b,\nn,W,W,time\n1,1,2,2024-01-13 00:00\n2,3,4,2024-01-13 01:00", "a"
    )
    assert series.index[0] == pd.Timestamp("2024-01-13 00:00")


def test_totals_with_no_label(read):
    with pytest.warns(DataWarning, match="line 7: left out '108' and 1 more"):
        check(read(CSV.decode() + ",108\n,21.6", "price"))
    with pytest.raises(InputError, match="line 4: '' is not a date"):
        read(f"time,a,b,c,d\n{ROWS},6,8,10,12\n{ROWS}", "a")

import pytest

from ivqnlp import read_series


@pytest.fixture
def read(tmp_path):
    def read(rows, *column, header="time,value", **options):
        path = tmp_path / "series.csv"
        path.write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_series(path, *column, **options)

    return read

import sys

import numba
import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main


def rows(capsys):
    assert main(["info"]) == 0
    return dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())


def test_versions_and_working_solvers(capsys):
    pytest.importorskip("cyipopt")
    shown = rows(capsys)
    assert (shown["ivqnlp"], shown["numba"]) == (iv.__version__, numba.__version__)
    assert shown["Solvers"] == "ipopt, riccati"
    assert "mumps" in shown["Linear"]


def test_without_cyipopt(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    shown = rows(capsys)
    assert shown["Solvers"] == "riccati"
    assert "pip install cyipopt" in shown["Missing"]

import sys
import warnings

import pytest

import ivqnlp as iv
from ivqnlp.cli.main import main
from ivqnlp.solvers.ipopt import library
from ivqnlp.solvers.ipopt.library import ipopt_installed, load_cyipopt
from tests.sites import home_day, leaf_site

SOUND = "class Problem: ...\nIPOPT_VERSION = (3, 14, 11)\n__version__ = {!r}"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a stand-in for cyipopt before the real one. With no source, it is an empty folder."""

    def stand_in(source, *distributions):
        (tmp_path / "cyipopt").mkdir()
        (tmp_path / "cyipopt" / "__init__.py").write_text(source)
        for name in distributions:
            (tmp_path / f"{name}-1.7.0.dist-info").mkdir()
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setitem(sys.modules, "cyipopt", None)  # so that the real one is put back afterwards
        del sys.modules["cyipopt"]
        monkeypatch.setattr(library, "_plain_library", library._plain_library.__wrapped__)

    return stand_in


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("", "has no __version__"),
        ("__version__ = '1.7.0'", "has no Problem"),
        ("raise ImportError('libipopt.so.3: cannot open shared object file')", "libipopt.so.3"),
        ("raise ValueError('numpy.dtype size changed')", "dtype size changed"),
        ("import its_missing_extension", "its_missing_extension"),
        (SOUND.format("1.5.0"), "too old"),
    ],
)
def test_a_broken_cyipopt_is_named_and_riccati_takes_over(install, source, cause, capsys):
    install(source)
    with pytest.warns(RuntimeWarning, match=f"{cause}.*pip uninstall"):
        assert iv.solve(leaf_site(), home_day(), initial_soc=0.5).stats.solver == "riccati"
    with pytest.raises(iv.InputError, match=f"{cause}.*pip uninstall"):
        iv.solve(leaf_site(), home_day(), initial_soc=0.5, solver="ipopt")
    assert main(["info"]) == 0
    assert cause in capsys.readouterr().out


def test_a_missing_cyipopt_draws_no_warning_and_says_how_to_get_one(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with warnings.catch_warnings(action="error"):
        assert not ipopt_installed()
    with pytest.raises(iv.InputError, match=r"pip install cyipopt.*riccati"):
        load_cyipopt()


@pytest.mark.parametrize("version", ["1.6.0", "1.7rc1", "2", "unknown"])
def test_a_users_own_build_is_used_whatever_its_version_looks_like(install, version):
    install(SOUND.format(version), "cyipopt")
    with warnings.catch_warnings(action="error"):
        assert ipopt_installed()


def test_the_wheel_over_a_users_own_build_draws_one_warning(install):
    install(SOUND.format("1.7.0"), "cyipopt", "cyipopt_wheels")
    with pytest.warns(RuntimeWarning, match="both installed.*pip uninstall cyipopt cyipopt-wheels") as caught:
        assert ipopt_installed()
        assert ipopt_installed()
    assert len(caught) == 1


def test_an_ipopt_with_ma27_is_judged_by_importing_cyipopt(monkeypatch):

    monkeypatch.setitem(library._FLAGS, "ma27", library._FLAGS["mumps"])
    assert library._plain_library.__wrapped__() is None

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp._lanes import get, put
from ivqnlp.splines.kernels import surface_and_integral_at

BILL = "import ivqnlp.model.tariff as t, numpy as np; print(t._energy_bill(np.ones((7, 1)), np.ones(1)))"
VOLTS = "import ivqnlp as iv; print(iv.cells.nissan_leaf_2013().voltage(10.0, 0.0))"


def python(code, folder=None, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(
        Path(iv.__file__).parent, tmp_path / "ivqnlp", ignore=shutil.ignore_patterns("__pycache__")
    )
    return tmp_path


def test_the_cache_notices_a_change_in_another_file(copy):
    assert python(BILL, copy) == "1.0"
    assert list(copy.glob("ivqnlp/model/__pycache__/*.nbi"))
    source = copy / "ivqnlp/model/forecast.py"
    source.write_text(source.read_text() + "\nSTEP_H = 6\n")
    code = BILL.replace("np.ones((7, 1))", "np.arange(1.0, 8.0).reshape(7, 1)")
    assert python(code, copy) == "14.0"


def test_it_runs_where_no_cache_can_be_written(copy):
    # A file in the place of each cache folder stops even root from writing there.
    for package in copy.glob("ivqnlp/**/__init__.py"):
        (package.parent / "__pycache__").touch()
    (copy / "home").touch()
    volts = python(VOLTS, copy, HOME=str(copy / "home"), XDG_CACHE_HOME=str(copy / "home"))
    assert float(volts) == iv.cells.nissan_leaf_2013().voltage(10.0, 0.0)
    assert not list(copy.glob("**/*.nbi"))


def test_importing_loads_no_heavy_library():
    assert (
        python("import ivqnlp, sys; print({'pandas', 'matplotlib', 'cyipopt'} & set(sys.modules))") == "set()"
    )


@numba.njit
def four_at_once(table, blocks):
    surface, integral = surface_and_integral_at(table, get(blocks, 0, 0), get(blocks, 0, 1))
    for n in range(6):
        put(blocks, 1, n, surface[n])
        put(blocks, 2, n, integral[n])


def test_lanes_give_what_floats_give():
    table, blocks = iv.cells.nissan_leaf_2013().voltage._table, np.zeros((3, 6, 4))
    blocks[0, :2] = [-1.0, 0.7, 17.0, 40.0], [200.0, 3.0, -12.0, -90.0]
    four_at_once(table, blocks)
    for n in range(4):
        np.testing.assert_allclose(
            blocks[1:, :, n], surface_and_integral_at(table, *blocks[0, :2, n]), atol=1e-12
        )

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import ivqnlp as iv
from ivqnlp._support.lanes import get, put
from ivqnlp.splines.evaluation import surface_and_integral_at


def python(code, folder=None, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=inherited | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


KERNEL = """
from typing import NamedTuple

from ivqnlp._support.jit import kernel
{imports}

class Result(NamedTuple):
    value: int

@kernel
def answer():
    return Result({value})
"""
ASK = "from ivqnlp.toy.main import answer; print(answer()[0], 'cached' if answer._cache_hits else 'compiled')"


@pytest.fixture
def toy(tmp_path):
    """A package of one kernel, beside a copy of the modules that compile and cache it."""
    package = tmp_path / "ivqnlp"
    shutil.copytree(Path(iv.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").write_text("")
    toy = package / "toy"
    toy.mkdir()
    (toy / "__init__.py").write_text("from .numbers import VALUE")
    (toy / "numbers.py").write_text("VALUE = 1")
    (toy / "main.py").write_text(KERNEL.format(imports="from ivqnlp.toy.numbers import VALUE", value="VALUE"))
    return toy


def ask(toy, code=ASK):
    home = str(toy.parents[1] / "home")
    return python(code, toy.parents[1], HOME=home, XDG_CACHE_HOME=home)


@pytest.mark.parametrize(
    ("imports", "value"),
    [
        ("from .numbers import VALUE", "VALUE"),
        ("from ivqnlp.toy import VALUE", "VALUE"),
        ("import ivqnlp.toy.numbers as n", "n.VALUE"),
    ],
)
def test_the_cache_notices_a_change_in_another_file(toy, imports, value):
    (toy / "main.py").write_text(KERNEL.format(imports=imports, value=value))
    assert [ask(toy), ask(toy)] == ["1 compiled", "1 cached"]
    (toy / "numbers.py").write_text("VALUE = 22")
    assert ask(toy) == "22 compiled"


def test_an_upgrade_between_import_and_first_call_stores_no_old_code(toy):
    upgrade = f"import ivqnlp.toy.main, pathlib; pathlib.Path(r'{toy}/numbers.py').write_text('VALUE = 22'); "
    assert [ask(toy, upgrade + ASK), ask(toy)] == ["1 compiled", "22 compiled"]


def test_a_failed_write_leaves_no_old_code_in_use(toy):
    assert ask(toy) == "1 compiled"
    (toy / "numbers.py").write_text("VALUE = 22")
    full_disk = "import os\ndef refuse(*_): raise OSError(28, 'full')\nos.replace = refuse\n"
    assert [ask(toy, full_disk + ASK), ask(toy)] == ["22 compiled", "22 compiled"]
    assert not list(toy.parents[1].glob("**/*.tmp"))


def test_a_renamed_type_or_a_damaged_file_only_costs_a_compile(toy):
    ask(toy)
    (toy / "main.py").write_text((toy / "main.py").read_text().replace("Result", "Renamed"))
    assert ask(toy) == "1 compiled"
    (stored,) = toy.glob("__pycache__/*.kernel")
    whole = stored.read_bytes()
    for damaged in (b"", whole[:-100], whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]):
        stored.write_bytes(damaged)
        assert ask(toy) == "1 compiled"
    assert ask(toy) == "1 cached"


def test_it_runs_where_no_cache_can_be_written(toy):
    # A file in the place of a cache folder stops even root from writing there.
    (toy / "__pycache__").touch()
    assert [ask(toy), ask(toy)] == ["1 compiled", "1 cached"]
    shutil.rmtree(toy.parents[1] / "home")
    (toy.parents[1] / "home").touch()
    assert [ask(toy), ask(toy)] == ["1 compiled", "1 compiled"]


CHECKS = """
import numpy as np, pytest
from ivqnlp._support.jit import hot_kernel, kernel
from ivqnlp._support.lanes import get, put

first = hot_kernel(lambda values: values[0])
assert first(np.ones(1)) == 1.0
with pytest.raises(TypeError, match="first given"):
    first(np.ones(1, int))

copy = kernel(lambda blocks, source, target: put(blocks, 0, target, get(blocks, 0, source)))
copy(np.zeros((2, 3, 4)), 0, 2)
for fields in ((3, 0), (0, 3), (-1, 0)):
    with pytest.raises(IndexError):
        copy(np.zeros((2, 3, 4)), *fields)
print("caught")
"""


def test_the_checked_mode_catches_wrong_types_and_indices():
    assert python(CHECKS, IVQNLP_CHECKED="1") == "caught"


def test_importing_loads_no_heavy_library():
    assert (
        python(
            "from ivqnlp import *; import sys; print({'pandas', 'matplotlib', 'cyipopt'} & set(sys.modules))"
        )
        == "set()"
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


def test_a_switched_off_compiler_is_named():
    code = (
        "import ivqnlp as iv, pytest\n"
        "site = iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2), iv.converters.sunny_boy_storage())\n"
        "iv.solve(site, iv.Forecast(1.0, [1, 2], 0), initial_soc=0.5)"
    )
    with pytest.raises(AssertionError, match=r"RuntimeError: .* Unset NUMBA_DISABLE_JIT"):
        python(code, NUMBA_DISABLE_JIT="1")


SHARED = """
import numpy as np
from ivqnlp._support.jit import hot_kernel

@hot_kernel
def ramp(count):
    return np.arange(count) / 3.0

@hot_kernel
def answer(count):
    return ramp(count)[-1]
"""


def test_a_kernel_that_another_contains_gives_the_same_bits_fresh_and_cached(toy):
    (toy / "main.py").write_text(SHARED)
    code = "from ivqnlp.toy.main import *; print(answer(3), ramp(3).tolist())"
    assert [ask(toy, code), ask(toy, code)] == [f"{2 / 3} {[0.0, 1 / 3, 2 / 3]}"] * 2


READ_ONLY = """
import errno, os, sys

def refuse_writes(event, arguments):  # Permissions alone do not stop root.
    if event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise OSError(errno.EROFS, "Read-only file system")

sys.addaudithook(refuse_writes)
"""


def test_a_warmed_install_starts_without_compiling_once_it_is_moved_and_read_only(toy):
    assert ask(toy) == "1 compiled"
    image = shutil.copytree(toy.parent, toy.parents[1] / "image" / "ivqnlp", copy_function=shutil.copy)
    assert ask(image / "toy", READ_ONLY + ASK) == "1 cached"


USERS_KERNEL = """
import numba, numpy as np
from ivqnlp.kernels import first, handle

@numba.njit(cache=True)
def users(table):
    return first(table)

print(users(handle), 'cached' if users._cache_hits else 'compiled')
"""
OUR_KERNELS = """
import collections
from ivqnlp._support.handles import Handle, opened
from ivqnlp._support.jit import inline
from ivqnlp.toy.numbers import VALUE

Table = collections.namedtuple("Table", "value")
handle = Handle(Table(100))
first = inline(lambda table: opened(table).value + VALUE)
"""


def test_a_users_cached_kernel_follows_an_upgrade(toy):
    kernels = toy.parent / "kernels.py"
    kernels.write_text(OUR_KERNELS)
    (toy.parents[1] / "users.py").write_text(USERS_KERNEL)
    assert [ask(toy, "import users"), ask(toy, "import users")] == ["101 compiled", "101 cached"]
    (toy / "numbers.py").write_text("VALUE = 22")
    assert ask(toy, "import users") == "122 compiled"
    kernels.write_text(OUR_KERNELS.replace("Table", "Renamed"))
    assert ask(toy, "import users") == "122 compiled"


def test_every_public_name_is_there_but_a_first_plan_waits_for_few():
    code = (
        "import ivqnlp as iv, sys\n"
        "print([part for part in ('io', 'studies', 'fitting') if f'ivqnlp.{part}' in sys.modules])\n"
        "print([name for name in iv.__all__ if not hasattr(iv, name) or name not in dir(iv)])"
    )
    assert python(code) == "[]\n[]"

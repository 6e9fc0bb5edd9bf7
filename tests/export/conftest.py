import shutil
import subprocess
from pathlib import Path

import numba
import pytest

from bench import c_binding
from ivqnlp.cli.main import main
from ivqnlp.errors import InputError
from ivqnlp.export.bundle import OLDEST_NUMBA
from ivqnlp.export.site_file import site_bytes
from ivqnlp.export.targets import chosen_target
from ivqnlp.export.toolchain import find_toolchain


@pytest.fixture(scope="session")
def home_case():
    return Path(__file__).parents[2] / "data" / "home.toml"


@pytest.fixture(scope="session")
def exported(home_case, tmp_path_factory):
    if numba.version_info.full < OLDEST_NUMBA:
        pytest.skip("the C library needs the newer Numba of ivqnlp[export]")
    try:
        find_toolchain(chosen_target(None, False))
    except InputError as error:
        pytest.skip(str(error))
    folder = tmp_path_factory.mktemp("exported") / "c library"
    assert main(["export", str(home_case), "--out", str(folder)]) == 0
    return folder


@pytest.fixture(scope="session")
def library(exported):
    return c_binding.load(exported / "libivqnlp.so")


@pytest.fixture(scope="session")
def opened(library):
    def workspace(site, max_steps, size=None, **formulation):
        found = c_binding.Workspace(library, site_bytes(site, **formulation), max_steps, size)
        assert found.code == c_binding.OK
        return found

    return workspace


@pytest.fixture(scope="session")
def run():
    """Run a program that must succeed, and give its output. Skip if it is not installed."""

    def output(folder, *words):
        if "/" not in words[0] and not shutil.which(words[0]):
            pytest.skip(f"{words[0]} is not installed")
        done = subprocess.run(list(map(str, words)), cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-6000:]
        return done.stdout

    return output

import pytest
from hypothesis import settings

from bench.measured import DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured():
    """The folder of measured data, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("needs the measured files of docs/data.md, in the folder that IVQNLP_DATA names")
    return DATA

import importlib.metadata
import subprocess
import sys
from pathlib import Path

import pytest

with_the_wheel = pytest.mark.skipif(
    sys.platform != "linux" or not any(importlib.metadata.distributions(name="cyipopt-wheels")),
    reason="another build of Ipopt may need the import",
)
FIRST_PLANS = """
import sys
import ivqnlp as iv
from bench.synthetic_home import synthetic_home

sites = [
    iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2), iv.converters.sunny_boy_storage(25)),
    iv.Site(
        iv.Battery.from_datasheet("lfp", usable_kwh=10, max_kw=5, round_trip_efficiency=0.95),
        iv.Converter.from_efficiency(5, [10, 50, 100], [92, 97, 96]),
    ),
]
for site in sites:
    plan = iv.solve(site, synthetic_home(24), initial_soc=0.5, solver=sys.argv[1])
print(plan.stats.linear_solver, *{"cyipopt", "scipy.interpolate", "scipy.optimize"} & set(sys.modules))
"""
THREE_PLANS = """
import ivqnlp as iv
from bench.synthetic_home import synthetic_home
from ivqnlp.studies.cases import leaf_site

def attempt(**options):
    try:
        print(iv.solve(leaf_site(), synthetic_home(24), initial_soc=0.5, **options).stats.linear_solver)
    except iv.InputError as error:
        print(error)

attempt()
attempt(linear_solver="mumps")
attempt(linear_solver="banded")
"""


def output(source, *words):
    command, root = [sys.executable, "-c", source, *words], Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_a_first_plan_by_riccati_imports_little():
    assert output(FIRST_PLANS, "riccati") == ["None"]


@with_the_wheel
def test_a_first_plan_by_ipopt_does_not_import_cyipopt():
    assert output(FIRST_PLANS, "ipopt") == ["banded"]


@with_the_wheel
def test_mumps_imports_cyipopt_later():
    assert output(THREE_PLANS) == ["banded", "mumps", "banded"]


@with_the_wheel
def test_where_only_that_import_fails_mumps_says_why_and_our_solver_works():
    first, second, third = output(f"import sys; sys.modules['cyipopt.version'] = None{THREE_PLANS}")
    assert (first, third) == ("banded", "banded")
    assert "cyipopt is broken" in second

import subprocess
import sys
from pathlib import Path

from tests.marks import needs_ipopt_3_14

AFTER_WARMUP = """
import gc, importlib, pkgutil, warnings
import ivqnlp as iv
from bench.random_cases import random_case
from ivqnlp._support.kernel_cache import KernelCache
from numba.core.dispatcher import Dispatcher
from tests.sites import home_day, leaf_site

def compiled():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {repr(each): len(each.signatures) for each in kernels if isinstance(each._cache, KernelCache)}

warnings.simplefilter("error")
iv.warmup()
warnings.simplefilter("ignore")
for module in pkgutil.walk_packages(iv.__path__, "ivqnlp."):
    if module.name.split(".")[1] not in ("__main__", "kernels", "export", "plotting", "cli"):
        importlib.import_module(module.name)
before = compiled()
assert len(before) > 40
assert all(before.values()), [name for name, count in before.items() if count == 0]

for seed, (site, forecast, options) in enumerate(map(random_case, range(40))):
    plan = iv.solve(site, forecast, solver="riccati" if seed % 8 else "ipopt", check=False, **options)
    if plan.ok:
        iv.simulate(plan, enforce_limits=bool(seed % 2))
        plan.mode
for site in (leaf_site(), leaf_site(demand_charge=iv.DemandCharge(1), ramp_kw_per_min=1)):
    iv.solve(site, home_day(), initial_soc=1, solver="riccati", search="global", time_limit_s=60)
    iv.Controller(site).step(home_day(load_kw=500), soc=0, temperature_c=10)
    iv.backtest(site, home_day(), initial_soc=0.5, actual=home_day(seed=1), step_s=60, follow_load=True)
assert compiled() == before, compiled().items() - before.items()
"""


@needs_ipopt_3_14  # Elsewhere the banded solver's kernels are never used.
def test_warmup_compiles_every_kernel_for_the_types_that_it_is_later_given():
    command, root = [sys.executable, "-c", AFTER_WARMUP], Path(__file__).parents[1]
    done = subprocess.run(command, cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

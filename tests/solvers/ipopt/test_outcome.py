import subprocess
import sys

import pytest

pytest.importorskip("cyipopt")

# Each solve runs in a fork whose address space may grow by only so many megabytes.
UNDER_CAPS = """
import os, resource
import numpy as np
import ivqnlp as iv
from ivqnlp.solvers.ipopt.driver import solve_ipopt

site = iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96), iv.converters.sunny_boy_storage())
def problem(steps):
    prices = 0.3 + 0.1 * np.sin(np.arange(steps) / 50)
    return iv.Problem(site, iv.Forecast(step_h=0.05, buy_price=prices, sell_price=0.05), initial_soc=0.5)

small, large = problem(5), problem(20_000)
for solver in ("mumps", "auto"):
    solve_ipopt(small, small.x0, linear_solver=solver)
    for megabytes in (5, 10, 15, 25, 40, 55, 70, 85, 100, 130):
        if not (child := os.fork()):
            used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (used + megabytes * 2**20,) * 2)
            try:
                result = solve_ipopt(large, large.x0, linear_solver=solver, options={"max_iter": 1})
                print(solver, result.linear_solver, result.message, result.advice, flush=True)
            except MemoryError:
                pass
            os._exit(0)
        assert os.waitpid(child, 0)[1] == 0, (solver, megabytes)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
def test_running_out_of_memory_is_named_with_advice_and_never_aborts():
    run = subprocess.run([sys.executable, "-c", UNDER_CAPS], capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stderr) == (0, "")
    failures = [line for line in run.stdout.splitlines() if "max_iter" not in line]
    assert all(
        "ran out of memory" in line and "riccati" in line and "fewer steps" in line for line in failures
    )
    assert any(line.startswith("mumps mumps MUMPS") for line in failures)
    assert any(line.startswith("auto") for line in failures)

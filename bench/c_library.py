"""The C library's size, resident memory and speed against `solve`, and whether the two agree.

The targets: at most 2 MB of code and 5 MB resident for a day, at least as fast as `solve(solver="riccati")`,
and objectives within 1e-9 of Python's on the seeded random cases. All cases are synthetic.
"""

import argparse
import dataclasses
import functools
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import ivqnlp as iv
from bench import c_binding as c
from bench.random_cases import RandomCase, random_case, series_in_use, stake, with_links, with_options
from bench.timing import best_of, markdown_table
from ivqnlp.export import bundle
from ivqnlp.export.site_file import site_bytes
from ivqnlp.export.targets import chosen_target
from ivqnlp.export.toolchain import SHARED, STATIC, find_toolchain

ROUNDS, TURN_S = 7, 0.05
# A child inherits its parent's ru_maxrss, so the program must report its own peak.
_REPORT_PEAK = r"""
#include <stdio.h>
__attribute__((destructor)) static void report(void) {
    char line[256];
    FILE *status = fopen("/proc/self/status", "r");
    while (fgets(line, sizeof line, status)) fputs(line, stdout);
}
"""


def home_cases() -> dict[str, RandomCase]:
    case = iv.read_case(Path(__file__).parents[1] / "data" / "home.toml")
    site, day, options = case.site, case.forecast[:96], {"initial_soc": case.initial_soc, "end": case.end}
    sleeper = dataclasses.replace(site, converter=dataclasses.replace(site.converter, sleep_kw=0.002))
    month = iv.Forecast(**{name: np.tile(values, 30) for name, values in series_in_use(day).items()})
    return {
        "A day, local": RandomCase(site, day, options | {"search": "local"}),
        "A day, with the default search": RandomCase(site, day, options),
        "and a demand charge": RandomCase(
            dataclasses.replace(site, demand_charge=iv.DemandCharge(1.0)), day, options
        ),
        "and a converter that sleeps": RandomCase(sleeper, day, options),
        "A day, with the global search": RandomCase(site, day, options | {"search": "global"}),
        "30 days": RandomCase(site, month, options),
    }


def resident_mb(folder: Path, case: RandomCase) -> float:
    """The peak of the whole example program."""
    options = dict(case.options)
    files = bundle.case_files(
        case.site, case.forecast, options.pop("initial_soc"), options.pop("end"), options
    )
    for name, content in (files | {"peak.c": _REPORT_PEAK.encode()}).items():
        (folder / name).write_bytes(content)
    compiler = find_toolchain(chosen_target(None, False)).cc
    subprocess.run([*compiler, "example.c", "peak.c", STATIC, "-lm", "-o", "example"], cwd=folder, check=True)
    output = subprocess.run(["./example"], cwd=folder, check=True, capture_output=True, text=True).stdout
    return int(output.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def fastest_ms(libraries: list[Any], case: RandomCase) -> list[float]:
    """Of `solve`, and then of each library."""
    site, forecast, options = case
    calls: list[Any] = [functools.partial(iv.solve, site, forecast, solver="riccati", **options)]
    for library in libraries:
        workspace = c.Workspace(library, site_bytes(site), len(forecast))
        calls.append(functools.partial(workspace.solve, c.forecast_of(forecast), c.request_of(**options)))
        assert calls[-1]()[0] == c.OK
    return list(
        1e3 * np.min([[best_of(call, budget_s=TURN_S)[0] for call in calls] for _ in range(ROUNDS)], 0)
    )


def agreement(library: Any, draw: Any, seeds: int) -> list[Any]:
    gaps, by_ipopt, disputed, shares = [], 0, 0, []
    for site, forecast, options in map(draw, range(seeds)):
        plan = iv.solve(site, forecast, solver="riccati", check=False, **options)
        workspace = c.Workspace(library, site_bytes(site), len(forecast))
        code, found = workspace.solve(c.forecast_of(forecast), c.request_of(**options))
        if plan.ok and plan.stats.solver != "riccati":
            by_ipopt += 1
        elif plan.ok and code == c.OK:
            gaps.append(abs(found.objective - plan.objective) / stake(plan))
        else:
            disputed += plan.ok or code not in (c.INFEASIBLE, c.NOT_CONVERGED)
        found = workspace.step(c.forecast_of(forecast), c.request_of(**options, search="global"), 0.0)[1]
        shares.append(found.used_bytes / len(workspace.memory) or np.inf)
    return [len(gaps), f"{max(gaps):.1e}", by_ipopt, disputed, f"{max(shares):.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=300, help="random cases of each kind")
    parser.add_argument("--native", action="store_true", help="also time the build for this processor")
    args = parser.parse_args()
    warnings.simplefilter("ignore", iv.DataWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch, build) for build in ("portable", "native")[: 1 + args.native]]
        for folder in folders:
            folder.mkdir()
            for name, content in bundle.library_files(chosen_target(None, folder.name == "native")).items():
                (folder / name).write_bytes(content)
            print(f"The {folder.name} {SHARED} has {(folder / SHARED).stat().st_size / 1e6:.2f} MB.\n")
        libraries, rows = [c.load(folder / SHARED) for folder in folders], []
        for label, case in home_cases().items():
            python_ms, *c_ms = fastest_ms(libraries, case)
            speeds = (f"{python_ms / ms:.2f}×" for ms in c_ms)
            rows.append([label, f"{resident_mb(folders[0], case):.1f}", f"{python_ms:.3g}", *speeds])
        builds = (f"Speed, {folder.name}" for folder in folders)
        print(markdown_table(["Case", "Resident, MB", "`solve`, ms", *builds], rows))
    if args.seeds:
        draws = {"Plain": random_case, "With options": with_options, "With links": with_links}
        draws["With both"] = functools.partial(with_links, base=with_options)
        header = [
            "Cases",
            "Solved by both",
            "Largest gap",
            "Left to Ipopt",
            "Other disputes",
            "Workspace used",
        ]
        rows = [[label, *agreement(libraries[0], draw, args.seeds)] for label, draw in draws.items()]
        print(f"\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()

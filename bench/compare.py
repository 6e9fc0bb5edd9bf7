"""The working tree against any commit: the time of each main job, and the objectives of seeded cases.

Each version runs in a process of its own, and the two take turns, so that both meet the same load.
"""

import argparse
import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.compare_worker import JOBS
from bench.timing import markdown_table

ROOT = Path(__file__).resolve().parents[1]
SAME = 1e-6  # of the money at stake
FIRST_PLAN = """
import sys, time
began = time.process_time()
import ivqnlp as iv
from bench.synthetic_home import synthetic_home
site = iv.Site(iv.Battery(iv.cells.nissan_leaf_2013(), 96, 2), iv.converters.sunny_boy_storage(25))
iv.solve(site, synthetic_home(96), initial_soc=0.5, solver=sys.argv[1])
print(time.process_time() - began)
"""


class Worker:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self.process = process

    def ask(self, *request: Any) -> Any:
        print(json.dumps(request), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())


@contextlib.contextmanager
def worker(tree: Path, **environment: str) -> Iterator[Worker]:
    """`ivqnlp` comes from `tree`, and the benchmarks from the working tree."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    command, pipe = [sys.executable, "-m", "bench.compare_worker"], subprocess.PIPE
    with subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        yield Worker(process)


def checked_out(commit: str) -> Path:
    """The commit's package. It is kept, so that its kernels are compiled once."""

    def git(*words: str) -> bytes:
        return subprocess.run(["git", *words], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout

    tree = ROOT / ".bench" / git("rev-parse", f"{commit}^{{commit}}").decode().strip()
    if not tree.exists():
        partial = tree.with_suffix(".partial")
        with tarfile.open(fileobj=io.BytesIO(git("archive", commit, "ivqnlp"))) as archive:
            archive.extractall(partial)
        partial.rename(tree)
    return tree


def first_plan_s(tree: Path, solver: str, **environment: str) -> float:
    """The CPU time of a new process from `import ivqnlp` to its first plan."""
    command = [sys.executable, "-c", FIRST_PLAN, solver]
    # An installed package has its bytecode, so both trees may keep theirs.
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": ""} | environment
    return float(
        subprocess.run(command, cwd=tree, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def cold_compile_s(tree: Path, solver: str) -> float:
    with tempfile.TemporaryDirectory() as empty:
        return first_plan_s(tree, solver, NUMBA_CACHE_DIR=empty)


def time_row(name: str, turns: list[list[float]]) -> list[str]:
    """One lucky turn moves the best times, so the ratio within each turn is given too, by its quartiles."""
    then, now = np.array(turns).T
    low, median, high = np.percentile(now / then, [25, 50, 75])
    best = [f"{1e3 * then.min():,.4g}", f"{1e3 * now.min():,.4g}", f"{now.min() / then.min():.3f}"]
    return [name, *best, f"{median:.3f} ({low:.2f} to {high:.2f})"]


def objective_row(solver: str, results: list[Any]) -> list[Any]:
    (then, stake), (now, _) = (np.array(result).T for result in results)
    gap = ((now - then) / stake)[~np.isnan(now + then)]
    counts = (np.abs(gap) <= SAME).sum(), (gap < -SAME).sum(), (gap > SAME).sum()
    changed = (np.isnan(now) & ~np.isnan(then)).sum(), (np.isnan(then) & ~np.isnan(now)).sum()
    return [solver, len(now), *counts, f"{gap.min():+.1e} to {gap.max():+.1e}", *changed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="the commit to compare with")
    parser.add_argument("--turns", type=int, default=20, help="for each job")
    parser.add_argument("--starts", type=int, default=5, help="starts of each version with a warm cache")
    parser.add_argument("--compiles", type=int, default=2, help="cold compiles of each version")
    parser.add_argument("--cases", type=int, default=1000, help="seeded cases; Ipopt gets a fifth of them")
    parser.add_argument("--search", default="local", help="the search of the seeded cases")
    args = parser.parse_args()
    trees = checked_out(args.commit), ROOT
    # The cores of a shared host differ in speed, so both sides get the same one.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

    with worker(trees[0]) as then, worker(trees[1]) as now, tempfile.TemporaryDirectory() as cells:
        for side in (then, now):
            side.ask("use_cells", cells)  # A refitted catalogue would make the problems differ.
        times = [
            time_row(job, [[side.ask("time", job) for side in (then, now)] for _ in range(args.turns)])
            for job in JOBS
            if args.turns
        ]
        objectives = [
            objective_row(solver, [side.ask("objectives", solver, args.search, n) for side in (then, now)])
            for solver, n in (("riccati", args.cases), ("ipopt", args.cases // 5))
            if n
        ]
    for cache, seconds, turns in (("warm", first_plan_s, args.starts), ("no", cold_compile_s, args.compiles)):
        for solver in ("riccati", "ipopt") if turns else ():
            runs = [[seconds(tree, solver) for tree in trees] for _ in range(turns)]
            times.append(time_row(f"import to first plan, {solver}, {cache} cache (CPU)", runs))
    header = ["Job", f"{args.commit}, ms", "Working tree, ms", "Ratio of the best", "Ratio within a turn"]
    print(markdown_table(header, times), end="\n\n")
    header = ["Solver", "Cases", "Same objective", "Lower", "Higher", "Range", "Plans lost", "Plans gained"]
    print(markdown_table(header, objectives))


if __name__ == "__main__":
    main()

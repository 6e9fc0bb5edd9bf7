"""A controller left alone on random synthetic sites.

The forecast errs, the SOC is read to 1 %, the clocks change, and some spells are infeasible. The targets are
no exception, flat memory, no broken limit of the cell, nothing forgotten in a restart, and no step that takes
over 30 times the median of iterations. The controller's bound on iterations could meet that last one by
giving up, so it may also worsen the status of only one step in 10,000. The other figures are not judged.
"""

import argparse
import dataclasses
import faulthandler
import functools
import itertools
import resource
import sys
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bench.soak_cases import habits_of
from bench.soak_loop import COUNT_EVERY, SiteResult, run_site

MOST_OVER_MEDIAN = 30
_MOST_WORSENED = 1e-4
_MOST_GROWTH = 1.03  # of the peak memory, after the first quarter has loaded every kernel and table
_MOST_BLOCKS_A_STEP = 0.5  # A controller that kept anything of each step would gain at least 1.
_NOTABLE_LOSS = 0.01
_SITES_PER_REPORT = 500


@dataclasses.dataclass
class Totals:
    """Iterations are only counted, by solver, so that the memory measured is the controller's."""

    iterations: dict[str, Counter] = dataclasses.field(default_factory=lambda: defaultdict(Counter))
    statuses: Counter = dataclasses.field(default_factory=Counter)
    faults: Counter = dataclasses.field(default_factory=Counter)
    ratios: list[float] = dataclasses.field(default_factory=list)
    losses: list[float] = dataclasses.field(default_factory=list)
    growths: list[float] = dataclasses.field(default_factory=list)
    peaks_mb: list[float] = dataclasses.field(default_factory=list)
    steps: int = 0

    def add(self, seed: int, result: SiteResult | str, peak_mb: float) -> None:
        habits = habits_of(seed)
        self.steps += habits.ticks
        self.peaks_mb.append(max([peak_mb, *self.peaks_mb[-1:]]))
        if isinstance(result, str):
            self.faults["exceptions"] += 1
            print(f"Site {seed}, {habits}: {result}")
            return
        iterations, statuses, broken, forgotten, losses, blocks = result
        # A step that is found infeasible at once takes no iteration, and says nothing of a usual one.
        counted = iterations[iterations > 0] if iterations.any() else np.ones(1, int)
        self.iterations[habits.options.get("solver", "riccati")].update(counted.tolist())
        self.statuses.update(statuses)
        self.faults.update({"broken limits": len(broken), "faulty restarts": len(forgotten)})
        self.ratios.append(counted.max() / np.median(counted))
        self.losses += losses
        if blocks:
            self.growths.append((blocks[-1] - blocks[0]) / (COUNT_EVERY * (len(blocks) - 1)))
        unplanned = statuses["fallback_last_plan"] + statuses["fallback_idle"]
        dearest = max((loss for loss in losses if loss < np.inf), default=0.0)
        for is_so, text in (
            (broken, f"{len(broken)} broken limit(s), first {broken[:1]}"),
            (forgotten, f"a restart changed the past of steps {forgotten}"),
            (self.ratios[-1] > MOST_OVER_MEDIAN, f"step {iterations.argmax()} took {self.ratios[-1]:.0f}×"),
            (
                unplanned > 0 and not habits.options,
                f"{unplanned} step(s) with only the last or the idle plan",
            ),
            (np.inf in losses, f"the bound gave {losses.count(np.inf)} step(s) a worse status"),
            (dearest > _NOTABLE_LOSS, f"the bound cost a step {dearest:.1%} of the stake"),
        ):
            if is_so:
                print(f"Site {seed} {habits.options}: {text}")

    def report(self) -> list[str]:
        """Print the figures so far, and return the targets that they miss."""
        print(f"{self.steps:,} steps: {dict(self.statuses)}")
        missed = [f"{count} {name}" for name, count in self.faults.items() if count]
        if not self.ratios:
            return missed
        for solver, counter in self.iterations.items():
            median, rare, most = _quantiles(counter, [0.5, 0.999, 1.0])
            print(
                f"  Iterations of {solver}: median {median}, 99.9 % {rare}, most {most}, {most / median:.1f}×"
            )
            if most > MOST_OVER_MEDIAN * median:
                missed.append(f"the longest step of {solver}")
        slow = sum(ratio > MOST_OVER_MEDIAN for ratio in self.ratios)
        print(f"  Over a site's own median: {max(self.ratios):.1f}×; {slow} of {len(self.ratios)} sites miss")
        worsened, same = self.losses.count(np.inf), [loss for loss in self.losses if loss < np.inf]
        print(
            f"  Cut short: {len(self.losses)} step(s), {worsened} to a worse status. Of the rest, "
            f"{sum(loss > 1e-4 for loss in same)} lost over 0.01 % of the stake, and the worst "
            f"{max(same, default=0.0):.2%}"
        )
        if worsened > _MOST_WORSENED * self.steps:
            missed.append("worse statuses")
        quarters = [self.peaks_mb[(len(self.peaks_mb) - 1) * n // 4] for n in range(1, 5)]
        print(f"  Peak memory after each quarter, MB: {', '.join(f'{mb:.0f}' for mb in quarters)}")
        growth = max(self.growths, default=0.0)
        print(f"  Blocks of memory gained a step, at worst of {len(self.growths)} long runs: {growth:.3f}")
        if quarters[-1] > _MOST_GROWTH * quarters[0] or growth > _MOST_BLOCKS_A_STEP:
            missed.append("flat memory")
        return missed


def _quantiles(counter: Counter, shares: list[float]) -> np.ndarray:
    """NumPy takes weights only from version 2 on, and to repeat each value would show as memory."""
    values, counts = np.array(sorted(counter.items())).T
    return values[np.searchsorted(np.cumsum(counts), np.multiply(shares, counts.sum()))]


def _run(verbose: bool, seed: int) -> tuple[int, SiteResult | str, float]:
    """The result, or the traceback, and this process's peak memory in MB."""
    result: SiteResult | str
    try:
        result = run_site(seed, habits_of(seed), verbose)
    except Exception:
        result = traceback.format_exc()
    return seed, result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _seeds(first: int, steps: int) -> Iterator[int]:
    for seed in itertools.count(first):
        if steps <= 0:
            return
        steps -= habits_of(seed).ticks
        yield seed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", type=int, nargs="?", default=1_000_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--site", type=int, metavar="SEED", help="run this site alone, and print every step")
    parser.add_argument("--processes", type=int, default=2)
    args = parser.parse_args()
    faulthandler.enable()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    totals, seeds = Totals(), _seeds(args.first_seed, args.steps) if args.site is None else [args.site]
    with ProcessPoolExecutor(args.processes) as pool:
        for done, ran in enumerate(pool.map(functools.partial(_run, args.site is not None), seeds), 1):
            totals.add(*ran)
            if done % _SITES_PER_REPORT == 0:
                totals.report()
    if missed := totals.report():
        raise SystemExit(f"Missed: {', '.join(missed)}.")
    print("Every target is met.")


if __name__ == "__main__":
    main()

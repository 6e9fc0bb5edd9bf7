"""`Controller.step` in a loop: 96 steps of real prices, the safe scheme, noise on load and SOC.

The targets: a median 40× faster than a cold CasADi + Ipopt solve of the trapezoidal model and under 0.5 ms,
a 99th percentile within 5× of it, a third fewer iterations than cold, no failure and flat memory.
"""

import argparse
import os
from pathlib import Path

import numpy as np

import ivqnlp as iv
from bench.peers import casadi_ipopt
from bench.real_prices import add_data_argument, home_forecast
from bench.timing import markdown_table, timed
from ivqnlp.studies.cases import leaf_site

HORIZON = 96
LOAD_NOISE, SOC_NOISE = 0.1, 0.005
END = iv.EndValue(0.4, 0.05)
COLD_EVERY, PEER_EVERY = 20, 500


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--steps", type=int, default=100_000)
    args = parser.parse_args()
    iv.warmup()
    site, year, rng, soc = leaf_site(), home_forecast(15, args.data), np.random.default_rng(0), 0.5
    controller, peer = iv.Controller(site, end=END), casadi_ipopt(site, year[:HORIZON], soc, END)
    seconds, iterations = np.full(args.steps, np.nan), np.full(args.steps, np.nan)
    cold_iterations, peer_seconds, peer_gaps, memory_mb, failures, by_ipopt = [], [], [], [], 0, 0

    for n in range(args.steps):
        true = year[n % (len(year) - HORIZON) :][:HORIZON]
        load_kw = true.load_kw * (1 + LOAD_NOISE * rng.normal(size=HORIZON))
        forecast = iv.Forecast(true.step_h, true.buy_price, true.sell_price, load_kw, true.pv_kw)
        seconds[n], plan = timed(lambda forecast=forecast, soc=soc: controller.step(forecast, soc=soc))
        iterations[n] = plan.stats.iterations
        failures += not plan.ok
        by_ipopt += plan.stats.solver != "riccati"
        fresh = {"initial_soc": soc, "end": END, "solver": "riccati"}
        if n % COLD_EVERY == 0:
            cold_iterations.append(iv.solve(site, forecast, **fresh).stats.iterations)
        if n % PEER_EVERY == 0:
            result = peer(forecast, soc)
            if result.solved:
                peer_seconds.append(result.seconds)
                peer_gaps.append(
                    abs(iv.solve(site, forecast, scheme="trapezoidal", **fresh).objective - result.objective)
                )
            memory_mb.append(resident_mb())
        soc = float(np.clip(plan.soc[1] + SOC_NOISE * rng.normal(), 0.0, 1.0))

    median, high = np.percentile(seconds, [50, 99])
    warm, cold = iterations.mean(), np.mean(cold_iterations)
    rows = [
        ["Steps, failures, handed to Ipopt", f"{args.steps:,}, {failures}, {by_ipopt}"],
        ["Median step", f"{1e3 * median:.3f} ms"],
        ["99th percentile", f"{1e3 * high:.3f} ms ({high / median:.1f}× the median)"],
        ["Longest step", f"{1e3 * seconds.max():.1f} ms"],
        [
            "Median CasADi + Ipopt",
            f"{1e3 * np.median(peer_seconds):.1f} ms ({np.median(peer_seconds) / median:.0f}×)",
        ],
        ["Its objective against our trapezoidal one, median", f"{np.median(peer_gaps):.0e}"],
        ["Mean iterations, warm and cold", f"{warm:.1f}, {cold:.1f} ({1 - warm / cold:.0%} saved)"],
        [
            "Memory after a tenth and at the end",
            f"{memory_mb[len(memory_mb) // 10]:.0f}, {memory_mb[-1]:.0f} MB",
        ],
    ]
    print(markdown_table(["Measure", "Result"], rows))


if __name__ == "__main__":
    main()

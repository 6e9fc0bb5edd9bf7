"""The runs of a scaling profile, and the exponents fitted to them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

Series = tuple[str, str, str]  # model, scheme, solver


@dataclass(frozen=True, kw_only=True)
class ScalingRun:
    """One case solved one way. What a failed run did not reach is None or NaN.

    Attributes:
        scheme: Empty for the PE model, which has none.
        solver: "riccati", or a linear solver inside Ipopt. `solved_by` tells if another took over.
        status: A `Status` value, or "error" if `solve` raised; `error` then has the message.
        drift_ah: Planned minus simulated end charge.
        peak_memory_mb: How far the solve raised the resident memory of the process.
        total_s: The fastest whole `solve` call, which the four phases after it add up to. The Riccati
            solver has no callbacks or linear solver of its own to time, so its iterations are in `other_s`.
        compile_s: Compiling kernels or loading them from the cache, which no other time includes.
    """

    model: str
    scheme: str
    solver: str
    step_min: float
    steps: int | None = None
    status: str = "error"
    solved_by: str = ""
    variables: int | None = None
    constraints: int | None = None
    nonzeros: int | None = None
    iterations: int | None = None
    objective: float = math.nan
    drift_ah: float = math.nan
    peak_memory_mb: float = math.nan
    total_s: float = math.nan
    assembly_s: float = math.nan
    callbacks_s: float = math.nan
    linear_solver_s: float = math.nan
    other_s: float = math.nan
    compile_s: float = math.nan
    error: str = ""

    @property
    def ok(self) -> bool:
        return self.status == "solved"


@dataclass(frozen=True)
class ScalingProfile:
    """What `scaling_profile` measured."""

    runs: tuple[ScalingRun, ...]

    @property
    def exponents(self) -> dict[Series, float]:
        """By (model, scheme, solver), the p that best fits time ∝ steps^p; NaN if under two sizes solved."""
        return {series: power_law(runs)[0] for series, runs in solved_series(self).items()}

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row per run, and its series' exponent."""
        import pandas as pd

        exponents = self.exponents
        rows = [
            dataclasses.asdict(run) | {"exponent": exponents[run.model, run.scheme, run.solver]}
            for run in self.runs
        ]
        counts = ("steps", "variables", "constraints", "nonzeros", "iterations")
        return pd.DataFrame(rows).astype(dict.fromkeys(counts, "Int64"))

    def plot(self) -> Any:
        """A matplotlib Figure of time and memory against steps, on log-log axes."""
        from ivqnlp.plotting.scaling import plot_scaling

        return plot_scaling(self)


def solved_series(profile: ScalingProfile) -> dict[Series, list[ScalingRun]]:
    series: dict[Series, list[ScalingRun]] = {(run.model, run.scheme, run.solver): [] for run in profile.runs}
    for run in profile.runs:
        if run.ok:
            series[run.model, run.scheme, run.solver].append(run)
    return series


def power_law(runs: list[ScalingRun]) -> tuple[float, float]:
    """The exponent and the factor of time = factor · steps^exponent."""
    if len({run.steps for run in runs}) < 2:
        return math.nan, math.nan
    steps, seconds = np.log(np.array([(run.steps, run.total_s) for run in runs], dtype=float)).T
    exponent, intercept = np.polyfit(steps, seconds, 1)
    return float(exponent), math.exp(intercept)

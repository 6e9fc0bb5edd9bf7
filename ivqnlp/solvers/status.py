"""How a solve ended."""

from enum import Enum


class Status(Enum):
    """Only `SOLVED` is an optimum that has passed the check against its own constraints."""

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    FAILED = "failed"
    FALLBACK_LAST_PLAN = "fallback_last_plan"  # A Controller gave the rest of its last plan.
    FALLBACK_IDLE = "fallback_idle"  # A Controller gave the safest idle.
    FALLBACK_SHORTFALL = "fallback_shortfall"  # A Controller came as near as it could to an infeasible goal.

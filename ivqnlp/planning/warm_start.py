"""An earlier plan as the guess for a later one."""

from datetime import datetime

import numpy as np

from ivqnlp.planning.plan import Plan, task_of
from ivqnlp.planning.searching import guess_on
from ivqnlp.program.start import COLD, Guess


def hours_between(first: datetime | None, second: datetime | None) -> float | None:
    """The time from one start to the other, if both are known and can be compared."""
    if first is None or second is None or (first.tzinfo is None) != (second.tzinfo is None):
        return None
    if first.tzinfo is None:
        return (second - first).total_seconds() / 3600.0
    return (second.timestamp() - first.timestamp()) / 3600.0


def shifted_guess(plan: Plan, elapsed_h: float) -> Guess:
    guess = _from_results(plan) if plan._iterate is None else plan._iterate
    return COLD if guess.share == 0.0 or elapsed_h < 0.0 else Guess(*guess[:-1], elapsed_h)


def _from_results(plan: Plan) -> Guess:
    """Without the solver's own point, a plan still has its path and the price of stored energy along it."""
    if not plan.ok or len(plan.forecast) != len(plan.battery_kw):
        return COLD
    program = task_of(plan).program
    scaled, terminal_kw = program.scaled, plan.battery_kw + plan.forecast.drain_kw
    slope = -plan.marginal_value * scaled.energy_kwh / program.stages.money
    return guess_on(program, np.array([plan.soc[1:], terminal_kw / scaled.power_kw, slope]))

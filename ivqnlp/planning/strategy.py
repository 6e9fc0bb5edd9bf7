"""Which attempts are made at a program, and in what order. This also runs inside a kernel."""

from ivqnlp._support.jit import portable, replaced
from ivqnlp.planning.engine import Engine
from ivqnlp.planning.local import Outcome
from ivqnlp.planning.piecewise import tidied
from ivqnlp.planning.preference import may_prefer_another
from ivqnlp.planning.recovery import recovered
from ivqnlp.planning.searching import best_optimum
from ivqnlp.program import outputs
from ivqnlp.program.program import Program
from ivqnlp.program.recovery import review_recovery
from ivqnlp.program.start import Guess


@portable
def best_outcome(engine: Engine, program: Program, guess: Guess) -> Outcome:
    outcome = best_optimum(engine, program, guess)
    if program.recovery_steps:
        outcome = recovered(engine, program, outcome)
    return with_preference(engine, program, outcome)


@portable
def with_preference(engine: Engine, program: Program, outcome: Outcome) -> Outcome:
    found = outcome.solution
    if not (found.ok and may_prefer_another(found)):
        return outcome
    tidy = tidied(engine, found, outcome.idle_objective)
    if tidy.objective == found.objective and tidy.dual_residual == found.dual_residual:
        return outcome
    if program.recovery_steps:
        _, leaves, worsens = review_recovery(program.scaled, program.stages, tidy.table[outputs.SOC])
        if leaves or worsens:
            return outcome
    return replaced(outcome, "solution", tidy)

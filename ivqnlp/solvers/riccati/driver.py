"""Run the Riccati method: a short solve in one call, and a long one in slices."""

import functools
import logging
from time import perf_counter
from typing import NamedTuple

from ivqnlp._support.jit import hot_kernel, inline, portable
from ivqnlp.physics.links.terms import LinkRows
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program.index import Iterate, Stages
from ivqnlp.program.program import Program, empty_point
from ivqnlp.program.start import Guess, start_from, typical_gap
from ivqnlp.solvers.riccati import method
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.border.setup import load_border, store_border
from ivqnlp.solvers.riccati.stage.fields import Model
from ivqnlp.solvers.riccati.stage.transfer import load, store
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import Workspace

# An iteration takes at most about this for each step, and the second figure times as long with links.
_SECONDS_PER_STEP, _LINKS_COST = 2e-7, 5.0
_LONGEST_SLICE_S = 0.5
OUT_OF_TIME = method.STUCK + 1
# Only a level of DEBUG on this very logger asks for the trace, which slows a solve down.
_TRACE = logging.getLogger("ivqnlp.riccati")
_TRACE_LINE = "iteration %3d  mu %.1e  primal %.1e  dual %.1e  step %.3f  damping %.0e"
_TRACED = [w.ITERATIONS, w.MU, w.PRIMAL_ERROR, w.DUAL_ERROR, w.LAST_LENGTH, w.DAMPING]


class RiccatiResult(NamedTuple):
    point: Iterate
    outcome: int  # This is one of `method`, where PAUSED means out of iterations, or OUT_OF_TIME.
    iterations: int
    dual_residual: float


@inline
def most_iterations(steps: int, hasty: bool) -> int:
    return (
        TUNING.hasty_iterations if hasty else TUNING.most_iterations
    ) + steps // TUNING.steps_per_iteration


def is_traced() -> bool:
    return _TRACE.level == logging.DEBUG


def run_riccati(program: Program, guess: Guess, tol: float, most: int, deadline: float) -> RiccatiResult:
    """Find a local optimum in at `most` so many iterations. `deadline` is a reading of `perf_counter`."""
    if _slice_iterations(program, deadline) < most:
        return in_slices(program, guess, tol, most, deadline)
    return without_pause(program, program.rows, guess, tol, most)


@portable
def without_pause(
    program: Program, rows: LinkRows | None, guess: Guess, tol: float, most: int
) -> RiccatiResult:
    scaled, stages, point = program.scaled, program.stages, empty_point(program)
    if rows is None:
        outcome, iterations, dual_residual = _in_one_call(scaled, stages, guess, point, tol, most)
        return RiccatiResult(point, outcome, iterations, dual_residual)
    start_from(scaled, stages, guess, point)
    work = load(scaled, stages, point, typical_gap(guess))
    border = load_border(rows, stages, work.state, point, guess.share)
    outcome = _iterate_linked(scaled, stages, work, border, tol, most)
    store(stages, work.state, point)
    store_border(rows, border.items, point)
    return RiccatiResult(point, outcome, int(work.progress[w.ITERATIONS]), work.progress[w.DUAL_ERROR])


def in_slices(program: Program, guess: Guess, tol: float, most: int, deadline: float) -> RiccatiResult:
    """Between slices Python can see the clock and Ctrl-C. Each large array is freed once it has served."""
    scaled, stages, rows, point = program.scaled, program.stages, program.rows, empty_point(program)
    if not _slice_iterations(program, deadline):
        return RiccatiResult(point, OUT_OF_TIME, 0, float("nan"))
    start_from(scaled, stages, guess, point)
    work = load(scaled, stages, point, typical_gap(guess))
    border = None if rows is None else load_border(rows, stages, work.state, point, guess.share)
    del point
    outcome, done = method.PAUSED, 0
    while outcome == method.PAUSED and done < most and (budget := _slice_iterations(program, deadline)):
        if border is None:
            outcome = _iterate_plain(scaled, stages, work, tol, min(budget, most - done))
        else:
            outcome = _iterate_linked(scaled, stages, work, border, tol, min(budget, most - done))
        done = int(work.progress[w.ITERATIONS])
        if _TRACE.level == logging.DEBUG:
            _TRACE.debug(_TRACE_LINE, *work.progress[_TRACED])
    state, dual_residual = work.state, float(work.progress[w.DUAL_ERROR])
    del work
    point = empty_point(program)
    if outcome == method.PAUSED and done < most:
        return RiccatiResult(point, OUT_OF_TIME, done, dual_residual)
    store(stages, state, point)
    if rows is not None and border is not None:
        store_border(rows, border.items, point)
    return RiccatiResult(point, outcome, done, dual_residual)


def _slice_iterations(program: Program, deadline: float) -> int:
    """How many iterations are safe to run before the next look at the clock. 0 if not even one is."""
    iteration_s = _SECONDS_PER_STEP * program.series.shape[1] * (1.0 if program.rows is None else _LINKS_COST)
    remaining_s = deadline - perf_counter()
    if remaining_s <= iteration_s:
        return 0
    if is_traced():
        return 1
    return 1 + int(min(0.5 * remaining_s, _LONGEST_SLICE_S) / iteration_s)


@functools.partial(hot_kernel, nogil=True)
def _in_one_call(
    scaled: ScaledSite, stages: Stages, guess: Guess, point: Iterate, tol: float, most: int
) -> tuple[int, int, float]:
    """Under threads, each return to Python waits for the GIL. So a short solve has just this one."""
    start_from(scaled, stages, guess, point)
    work = load(scaled, stages, point, typical_gap(guess))
    outcome = method.iterate(Model(scaled, stages, 0.0), work, None, tol, most)
    store(stages, work.state, point)
    return outcome, int(work.progress[w.ITERATIONS]), work.progress[w.DUAL_ERROR]


@functools.partial(hot_kernel, nogil=True)
def _iterate_plain(scaled: ScaledSite, stages: Stages, work: Workspace, tol: float, budget: int) -> int:
    return method.iterate(Model(scaled, stages, 0.0), work, None, tol, budget)


@functools.partial(hot_kernel, nogil=True)
def _iterate_linked(
    scaled: ScaledSite, stages: Stages, work: Workspace, border: Border, tol: float, budget: int
) -> int:
    return method.iterate(Model(scaled, stages, TUNING.link_stiffness), work, border, tol, budget)

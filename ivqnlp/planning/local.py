"""A checked local optimum, or the obstacle that rules out any plan. This also runs inside a kernel."""

import math
from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable, replaced
from ivqnlp.feasibility.dispatch import PATH_SOC, fill_from_path
from ivqnlp.feasibility.idle import idle_cost, idle_keeps_soc, idle_path
from ivqnlp.feasibility.reach import NO_OBSTACLE, Obstacle, first_obstacle
from ivqnlp.model.series import STEP_H
from ivqnlp.physics.scaled_site import FAR
from ivqnlp.planning.engine import Engine, hand_over, is_exhausted, looks_first, run_solver
from ivqnlp.program import directions
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, Stages, uses
from ivqnlp.program.program import Program, empty_point, point_at, rebuilt, renewed
from ivqnlp.program.solution import Solution, appraise, no_solution
from ivqnlp.program.start import Guess, cold_guess
from ivqnlp.program.tolerances import CERTAIN

WARM_SHARE = 0.999
BASIN_SHARE = 0.9999  # This keeps a solver near the guess, even if that takes it longer.
_BARRIER_TRACE = 100.0  # A solver's objective can be this many tolerances a step above the optimum.


class Outcome(NamedTuple):
    solution: Solution
    obstacle: Obstacle
    warm_started: bool
    idle_objective: float  # This is infinite if an idle battery breaks a limit.
    search_gain: float  # This is NaN if there is no local optimum to compare with, or no search.
    search_levels: int  # This is 0 if there was no search, and -1 if it was begun but gave no plan.


@portable
def guess_from(program: Program, point: Iterate, share: float) -> Guess:
    return Guess(point, program.series[STEP_H], program.stages.money, share, 0.0)


@portable
def local_optimum(engine: Engine, program: Program, guess: Guess, hasty: bool) -> Solution:
    """Solve again until the directions have settled. That changes the program's stages."""
    scaled, stages = program.scaled, program.stages
    has_directions, passes = uses(stages, ix.DIRECTIONS), 0
    if has_directions and guess.share > 0.0:
        directions.settle(scaled, stages, point_at(program, guess).x, 0)
    while True:
        point, converged, dual_residual = run_solver(engine, program, guess, hasty)
        if not converged:
            return no_solution(program, point, dual_residual)
        passes += 1
        # Replacing the guess now frees the old one before `appraise` allocates.
        guess, hasty = guess_from(program, point, WARM_SHARE), False
        if not (
            has_directions
            and passes < directions.MOST_PASSES
            and directions.settle(scaled, stages, point.x, passes)
        ):
            return appraise(program, point, dual_residual)


@portable
def local_outcome(engine: Engine, program: Program, guess: Guess) -> Outcome:
    """Try warm, then cold, then Ipopt, until one succeeds or the program is shown to be infeasible."""
    scaled = program.scaled
    if scaled.leak_per_h > 0.0:
        program = _forgiving_leak(program, idle_path(scaled, program.series, program.stages)[PATH_SOC, -1])
    idle_objective = idle_cost(scaled, program.series, program.stages)
    unexamined = idle_objective == math.inf or not idle_keeps_soc(scaled, program.series)
    obstacle, attempt = NO_OBSTACLE, 0
    if unexamined and looks_first(engine, program):
        obstacle, is_proof = find_obstacle(program)
        if is_proof:
            return no_outcome(program, obstacle)
        unexamined = False

    while True:
        hasty = attempt == 0 and (guess.share > 0.0 or unexamined)
        solution = local_optimum(engine, program, guess, hasty)
        if solution.ok:
            if idle_objective < solution.objective:
                solution, idle_objective = _no_worse_than_idle(engine, solution)
            return Outcome(solution, NO_OBSTACLE, guess.share > 0.0, idle_objective, math.nan, 0)
        if is_exhausted(engine):
            return Outcome(solution, NO_OBSTACLE, False, math.inf, math.nan, 0)
        program, guess, attempt, is_proof = renewed(program), cold_guess(), attempt + 1, False
        if unexamined:
            (obstacle, is_proof), unexamined = find_obstacle(program), False
        if is_proof or not (hasty or hand_over(engine)):
            return Outcome(solution, obstacle, False, math.inf, math.nan, 0)


@portable
def _forgiving_leak(program: Program, idle_end_soc: float) -> Program:
    """Let the end target go where self-discharge misses it by too little to prove, but enough to stall."""
    if not 0.0 < program.request.least_end_soc - idle_end_soc <= CERTAIN:
        return program
    return renewed(replaced(program, "request", replaced(program.request, "least_end_soc", idle_end_soc)))


@portable
def no_outcome(program: Program, obstacle: Obstacle) -> Outcome:
    return Outcome(no_solution(program, cold_guess().point, math.nan), obstacle, False, math.inf, math.nan, 0)


@portable
def stages_in_mode(program: Program, mode: int) -> Stages:
    """The program's stages with the converter in one mode throughout."""
    return rebuilt(program, program.way_back, np.full(program.series.shape[1], mode, np.intp)).stages


@portable
def stages_asleep(program: Program) -> Stages:
    """The program's stages with the converter off, if it can be."""
    return stages_in_mode(program, ix.OFF) if program.scaled.rules.can_sleep else program.stages


@portable
def least_power_choices(program: Program) -> tuple[Stages, Stages, Stages]:
    """The stages in each mode of a converter that has a least power, in the order that the grid takes."""
    inverting, rectifying = stages_in_mode(program, ix.INVERTING), stages_in_mode(program, ix.RECTIFYING)
    return inverting, stages_in_mode(program, ix.OFF), rectifying


@portable
def find_obstacle(program: Program) -> tuple[Obstacle, bool]:
    """The first step that reachability shows to fail, if any, and whether that proves there is no plan."""
    scaled, stages, asleep = program.scaled, program.stages, stages_asleep(program)
    obstacle = first_obstacle(scaled, stages, asleep)
    if obstacle.step < 0 or scaled.holds_power or scaled.is_bucket:
        return obstacle, obstacle.step >= 0
    # The paper's rules read the voltage at one moment, and so can reach further from a worse start.
    stages = renewed(program).stages
    stages.lower[ix.VOLTAGE], stages.upper[ix.VOLTAGE] = -FAR, FAR
    return obstacle, first_obstacle(scaled, stages, asleep).step >= 0


@portable
def point_on_path(program: Program, path: Floats) -> Iterate:
    """The cheapest operation along a path, with no multipliers."""
    point = empty_point(program)
    fill_from_path(program.scaled, program.stages, path, point.x)
    return point


@portable
def moved_onto(solution: Solution, program: Program, path: Floats) -> Solution:
    """`point_on_path`, appraised, with the multipliers of a solution that lies near it."""
    found = solution.point
    point = Iterate(point_on_path(program, path).x, found.y, found.z_lower, found.z_upper)
    return appraise(program, point, solution.dual_residual)


@portable
def _no_worse_than_idle(engine: Engine, found: Solution) -> tuple[Solution, float]:
    """A local optimum, or the barrier's last trace, can cost more than doing nothing.

    Also returns the idle objective, now with what the links add.
    """
    program = renewed(found.program)
    path = idle_path(program.scaled, program.series, program.stages)
    idle = moved_onto(found, program, path)
    if not idle.ok:
        return found, math.inf
    if idle.objective >= found.objective:
        return found, idle.objective
    if found.objective - idle.objective > _BARRIER_TRACE * engine.tol * path.shape[1] * program.stages.money:
        polished = local_optimum(engine, program, guess_from(program, idle.point, BASIN_SHARE), True)
        if polished.ok and polished.objective < idle.objective:
            return polished, idle.objective
    return idle, idle.objective

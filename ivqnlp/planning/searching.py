"""The best of the local optima: search the grid, polish its path, and keep the better plan.

This also runs inside a kernel.
"""

import math

import numpy as np

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, in_kernels, portable, replaced
from ivqnlp._support.lanes import clip
from ivqnlp.feasibility.dispatch import PATH_SOC
from ivqnlp.feasibility.idle import idle_cost
from ivqnlp.feasibility.reach import NO_OBSTACLE
from ivqnlp.model.series import MIN_SOC
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.terms import LinkRows, Links
from ivqnlp.planning.engine import Engine, cell_table, for_a_part, is_exhausted, now, run_out_of_time, spend
from ivqnlp.planning.local import (
    Outcome,
    find_obstacle,
    guess_from,
    least_power_choices,
    local_optimum,
    local_outcome,
    no_outcome,
    point_on_path,
    stages_in_mode,
)
from ivqnlp.planning.longer_steps import coarsened, refined, steps_to_merge
from ivqnlp.planning.mode_reach import modes_near
from ivqnlp.planning.settings import AUTO, GLOBAL
from ivqnlp.program import index as ix
from ivqnlp.program.index import Iterate, Stages, uses
from ivqnlp.program.program import Program, rebuilt, renewed
from ivqnlp.program.solution import Solution
from ivqnlp.program.start import Guess, cold_guess
from ivqnlp.solvers.grid.search import FINE, QUICK, STRICT, Effort, Path, search_grid
from ivqnlp.solvers.grid.sweep import PATH_SLOPE

_POLISH_SHARE = 0.99
# With more steps, a cold solve of a case with many optima takes several times the polish, and ends worse.
_LONGEST_COMPARED = 500


@portable
def best_optimum(engine: Engine, program: Program, guess: Guess) -> Outcome:
    rules, wanted = program.scaled.rules, wants_search(program)
    if rules.can_sleep:
        return _with_modes(engine, program, guess)
    if engine.search == AUTO and wanted and _skips_local(engine, program):
        return _search_first(engine, program, guess)
    local = local_outcome(engine, program, guess)
    if not (engine.search == GLOBAL or (engine.search == AUTO and wanted)):
        return local
    if local.obstacle.step >= 0 or (rules.has_links and not local.solution.ok):
        return local
    if is_exhausted(engine):
        return replaced(local, "search_levels", -1)
    return _searched(engine, renewed(program), local, FINE if engine.search == GLOBAL else QUICK)


@portable
def wants_search(program: Program) -> bool:
    request = program.request
    return (
        uses(program.stages, ix.SEVERAL_OPTIMA)
        or min(request.price_when_empty, request.price_when_full) < 0.0
    )


@portable
def _skips_local(engine: Engine, program: Program) -> bool:
    """Under a time limit the local plan comes first, so that there is one if time runs out."""
    is_long = program.series.shape[1] > _LONGEST_COMPARED
    if not is_long or engine.deadline < math.inf or program.scaled.rules.has_links:
        return False
    return find_obstacle(program)[0].step < 0


@portable
def _search_first(engine: Engine, program: Program, guess: Guess) -> Outcome:
    """The polished path, unless that fails or an idle battery does better."""
    idle_objective = idle_cost(program.scaled, program.series, program.stages)
    nothing = replaced(no_outcome(program, NO_OBSTACLE), "idle_objective", idle_objective)
    found = _searched_on_longer_steps(engine, program, nothing)
    if not (found.solution.ok or is_exhausted(engine)):
        found = _searched(engine, program, nothing, QUICK)
    if found.solution.ok and found.solution.objective <= idle_objective:
        return found
    local = replaced(local_outcome(engine, renewed(program), guess), "search_levels", found.search_levels)
    return found if found.solution.ok and not local.solution.ok else local


@in_kernels(lambda engine, program, nothing: nothing)
def _searched_on_longer_steps(engine: Engine, program: Program, nothing: Outcome) -> Outcome:
    merged = steps_to_merge(program)
    if merged == 1:
        return nothing
    part = for_a_part(engine)
    coarse = _searched(part, coarsened(program, merged), nothing, QUICK)
    engine.iterations += math.ceil(part.iterations / merged)
    if not coarse.solution.ok:
        return nothing
    guess = refined(coarse.solution, program, merged)
    return coarse._replace(solution=local_optimum(engine, renewed(program), guess, False))


@portable
def _with_modes(engine: Engine, program: Program, guess: Guess) -> Outcome:
    """Only the search can switch a converter off, so it runs whatever the user chose.

    A plan that keeps the converter on shows the search what the links need, and stands in if it fails. Under
    a time limit that plan comes first, since a search that runs out of time leaves none for it.
    """
    obstacle, is_proof = find_obstacle(program)
    if is_proof:
        return no_outcome(program, obstacle)
    rules, outcome = program.scaled.rules, no_outcome(program, obstacle)
    awake = replaced(
        program,
        "scaled",
        replaced(program.scaled, "rules", replaced(replaced(rules, "min_kw", 0.0), "can_sleep", False)),
    )
    awake_first = rules.has_links or (engine.deadline < math.inf and rules.min_kw == 0.0)
    if awake_first:
        outcome = local_outcome(engine, renewed(awake), guess)
        outcome = replaced(outcome, "obstacle", obstacle)
    failed_modes: Ints = np.empty(0, np.intp)
    for effort in (FINE if engine.search == GLOBAL else QUICK, _strict_effort(program.links)):
        if is_exhausted(engine):
            break
        path = _grid_path(engine, renewed(program), outcome.solution, effort)
        if not path.found:
            break
        found = _polished_in_modes(engine, program, path, failed_modes)
        if rules.min_kw > 0.0 and effort.penalty == STRICT.penalty:
            found = _mended(engine, program, path, found)
        if found.ok:
            return _better_of(outcome, found, effort.levels)
        failed_modes = path.modes
    if rules.min_kw > 0.0:
        return replaced(no_outcome(program, obstacle), "search_levels", -1)
    if not awake_first:
        outcome = replaced(local_outcome(engine, renewed(awake), guess), "obstacle", obstacle)
    return replaced(outcome, "search_levels", -1)


@portable
def _strict_effort(links: Links | None) -> Effort:
    """The grid cannot see a block or a ramp, so there more levels only take sixteen times as long."""
    if links is None:
        return STRICT
    is_blind = links.block_h > 0.0 or links.ramp_kw_per_min < math.inf
    return Effort(2 * QUICK.levels, STRICT.penalty) if is_blind else STRICT


@portable
def _searched(engine: Engine, program: Program, local: Outcome, effort: Effort) -> Outcome:
    """No direction may be settled in the program's stages, and this changes them."""
    path = _grid_path(engine, program, local.solution, effort)
    if not path.found:
        return replaced(local, "search_levels", -1)
    found = local_optimum(engine, program, guess_on(program, path.steps), False)
    return _better_of(local, found, effort.levels)


@portable
def _polished_in_modes(engine: Engine, program: Program, path: Path, failed_modes: Ints) -> Solution:
    """Modes that have failed from two starts all but always fail again, and use up what other modes need."""
    program = rebuilt(program, program.way_back, path.modes)
    if np.array_equal(path.modes, failed_modes):
        return no_outcome(program, NO_OBSTACLE).solution
    found = local_optimum(engine, program, guess_on(program, path.steps), False)
    if found.ok or is_exhausted(engine):
        return found
    return local_optimum(engine, renewed(program), cold_guess(), False)


@portable
def _better_of(local: Outcome, found: Solution, levels: int) -> Outcome:
    """A local plan that ignored a least power does not count."""
    if not found.ok:
        return replaced(local, "search_levels", -1)
    if not local.solution.ok or found.program.scaled.rules.min_kw > 0.0:
        return Outcome(found, NO_OBSTACLE, False, local.idle_objective, math.nan, levels)
    if found.objective >= local.solution.objective:
        return Outcome(local.solution, NO_OBSTACLE, local.warm_started, local.idle_objective, 0.0, levels)
    gain = local.solution.objective - found.objective
    return Outcome(found, NO_OBSTACLE, local.warm_started, local.idle_objective, gain, levels)


@portable
def guess_on(program: Program, path: Floats) -> Guess:
    """`path` has the rows of `Path.steps`."""
    point = point_on_path(program, path)
    _estimate_multipliers(program.stages, path, point)
    return guess_from(program, point, _POLISH_SHARE)


@portable
def _mended(engine: Engine, program: Program, path: Path, found: Solution) -> Solution:
    """The gap below a least power has misled the grid. So try sleeping throughout, and modes known to fit."""
    fitting = path.modes[:0]
    if not found.ok:
        fitting = modes_near(program.scaled, least_power_choices(program), path.modes, path.steps[PATH_SOC])
    for modes, hasty in ((fitting, False), (np.full(len(path.modes), ix.OFF, np.intp), True)):
        if len(modes) and not (np.array_equal(modes, path.modes) or is_exhausted(engine)):
            other = local_optimum(engine, rebuilt(program, program.way_back, modes), cold_guess(), hasty)
            if other.ok and (not found.ok or other.objective < found.objective):
                found = other
    return found


@portable
def _grid_path(engine: Engine, program: Program, local: Solution, effort: Effort) -> Path:
    began, rules, stages, count = now(), program.scaled.rules, program.stages, 1
    choices = stages, stages, stages
    if rules.min_kw > 0.0:
        choices, count = least_power_choices(program), 3
    elif rules.can_sleep:
        choices, count = (stages, stages_in_mode(program, ix.OFF), stages), 2
    elif rules.has_links:
        choices = renewed(program).stages, stages, stages
    for choice in range(count if local.ok else 0):
        _show_links(program.rows, local, choices[choice])
    path = search_grid(
        program.scaled,
        choices,
        count,
        cell_table(engine, program),
        _soft_floors(program),
        effort,
        engine.deadline,
    )
    spend(engine, "search", began)
    if not path.found:
        run_out_of_time(engine)
    return path


@portable
def _soft_floors(program: Program) -> Floats:
    if program.request.hard_floors:
        return np.empty(0)
    series = program.series
    floors = series[MIN_SOC].copy() if len(series) > MIN_SOC else np.zeros(series.shape[1])
    floors[-1] = max(floors[-1], program.request.least_end_soc)
    return floors


@portable
def _show_links(rows: LinkRows | None, local: Solution, stages: Stages) -> None:
    if rows is not None:
        _limit_by_links(rows, local.point, stages)


@hot_kernel
def _limit_by_links(rows: LinkRows, local: Iterate, stages: Stages) -> None:
    """The grid knows only single steps, so hold it to the local plan's peaks and its price for a cycle."""
    peak = 0.0
    for item in range(len(rows.items)):
        track, step = rows.items[item, t.TRACK], rows.items[item, t.STEP]
        is_meter = track >= t.FIRST_METER_TRACK
        if is_meter and not t.is_row(rows, item):
            peak = local.x[ix.SLOTS + track, step]
        for term in range(rows.items[item, t.FIRST_TERM], rows.items[item, t.STOP_TERM]):
            quantity, k = rows.terms[term, t.QUANTITY], rows.terms[term, t.PLACE]
            if is_meter and quantity == t.IMPORT:
                most = max(rows.bounds[item, t.UPPER] + peak, local.x[ix.IMPORT, k])
                stages.upper[ix.IMPORT, k] = min(stages.upper[ix.IMPORT, k], most)
            elif t.is_day(rows, item) and quantity == t.OWN and rows.items[k, t.TRACK] == t.DISCHARGE_TRACK:
                price = 0.5 * max(local.y[ix.ROWS + track, step], 0.0) * rows.weights[term]
                stages.cost[ix.POWER_OUT, rows.items[k, t.STEP]] += price


@hot_kernel
def _estimate_multipliers(stages: Stages, path: Floats, point: Iterate) -> None:
    """Give each balance the price of stored energy on the grid's path."""
    dearest = 0.0
    for k in range(path.shape[1]):
        dearest = max(
            dearest,
            max(abs(stages.given[ix.BUY, k]), abs(stages.given[ix.SELL, k])) * stages.given[ix.RATE, k],
        )
    for k in range(path.shape[1]):
        price = clip(path[PATH_SLOPE, k], -dearest, dearest) / stages.given[ix.RATE, k]
        point.y[ix.CELL_BALANCE, k] = point.y[ix.DC_BALANCE, k] = point.y[ix.AC_BALANCE, k] = price

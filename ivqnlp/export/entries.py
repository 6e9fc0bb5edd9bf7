"""The kernels that C calls. It has checked their input, as `solve` and `Controller.step` do in Python."""

import math
from typing import Any

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import portable, replaced
from ivqnlp._support.lanes import WIDTH
from ivqnlp.export import records as r
from ivqnlp.export.pointers import floats_at, keep, load_as, store_as
from ivqnlp.export.site_view import first_memory, links_on, plant_battery, scaled_site
from ivqnlp.feasibility.safe_path import remaining_power
from ivqnlp.model.series import STEP_H
from ivqnlp.physics.cell_step import Pace
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.blocks import first_straddle
from ivqnlp.physics.links.clock import Clock, edges_of
from ivqnlp.physics.links.combined import carry
from ivqnlp.planning.engine import KernelEngine, is_exhausted
from ivqnlp.planning.last_resort import as_asked, eased, nearest_outcome, safe_solution
from ivqnlp.planning.local import WARM_SHARE
from ivqnlp.planning.notes import cycle_prices
from ivqnlp.planning.policy import policy_for
from ivqnlp.planning.set_point import Policy, Step, answer
from ivqnlp.planning.strategy import best_outcome
from ivqnlp.program import index as ix
from ivqnlp.program import outputs
from ivqnlp.program.index import iterate_in, iterate_rows
from ivqnlp.program.program import Program, renewed
from ivqnlp.program.solution import Solution, course_of
from ivqnlp.program.start import Guess, cold_guess
from ivqnlp.program.task import Past, cyclic_end_soc, first_program, later_past, request_for
from ivqnlp.simulation.battery import battery_step
from ivqnlp.solvers.grid.cell_table import NODES, CellTable, tabulate

# The fields of a `Policy` after its site, which is all that needs keeping of it.
POLICY_NUMBERS = (Step._make([Pace(0.0, 0.0), *[0.0] * (len(Step._fields) - 1)]), 0.0, 0.0, *[(0.0, 0.0)] * 3)


def prepare(site: Any, kept: Any) -> None:
    """Work out once what Python keeps for each site."""
    cell = tabulate(scaled_site(site))
    kept.nodes_per_energy, kept.emptiest, kept.fullest = cell.nodes_per_energy, cell.emptiest, cell.fullest
    keep(cell.losses, kept.losses)
    keep(cell.limits, kept.limits)
    keep(cell.states, kept.states)


def plan(site: Any, job: Any, kept: Any, result: Any) -> None:
    """`solve` or `Controller.step`. `kept` changes only once nothing more can fail."""
    scaled, series = scaled_site(site), floats_at(job.series, (job.rows, job.steps))
    past = _past(site, job, kept)
    clock = _clock(job, edges_of(series[STEP_H]), past.undated_h)
    result.failing_step = first_straddle(clock, site.block_h) if site.block_h > 0.0 else -1
    if result.failing_step >= 0:
        result.cause = r.INPUT
        return
    end_soc = cyclic_end_soc(scaled, series, job.soc) if job.is_cyclic else job.end_soc
    request = request_for(scaled, job.soc, end_soc, job.price_when_empty, job.price_when_full)
    links = links_on(site, clock, past.memory) if site.has_links else None  # type: ignore[arg-type]
    recovery_h = site.recovery_h - past.recovering_h if site.recovery_h < math.inf else math.nan
    program = first_program(scaled, series, request, links, recovery_h)

    age_h = kept.solved_age_h + job.elapsed_h
    solution = _solution(site, job, kept, result, program, age_h)
    if result.status == r.NO_PLAN:
        return
    is_optimum = result.status == r.SOLVED
    prices = cycle_prices(solution, solution.program.rows) if is_optimum else np.empty(0)
    policy = policy_for(renewed(program), solution.table, prices[0] if len(prices) else 0.0)

    result.cost, result.objective = solution.cost, solution.objective
    store_as(POLICY_NUMBERS, policy[1:], kept.policy)
    _keep_history(kept, program, solution.table, clock, past)
    kept.solved_age_h = age_h
    if is_optimum or result.status == r.FALLBACK_SHORTFALL:
        _keep_solved(kept, solution, WARM_SHARE if is_optimum else 0.0)


def set_point(site: Any, kept: Any, load_kw: float, pv_kw: float) -> float:
    step, planned_load_kw, planned_pv_kw, battery, converter, net = load_as(POLICY_NUMBERS, kept.policy)
    policy = Policy(scaled_site(site), step, planned_load_kw, planned_pv_kw, battery, converter, net)
    return answer(policy, load_kw, pv_kw)[0]


def simulate(site: Any, state: Any) -> None:
    model = plant_battery(site, state.enforce_limits != 0)
    step = battery_step(model, state.soc * model.capacity_ah, state.request_kw, state.step_s, 0.0)
    state.soc, state.battery_kw = step.charge_ah / model.capacity_ah, step.battery_kw
    state.current_a, state.voltage_v = step.current_a, step.voltage_v


@portable
def _solution(site: Any, job: Any, kept: Any, result: Any, program: Program, age_h: float) -> Solution:
    """The optimum, or for a controller the best of its fallbacks."""
    engine: Any = KernelEngine(
        job.tol, job.search, math.inf, job.most_iterations, np.zeros(1, np.intp), _cell_table(kept)
    )
    outcome = best_outcome(engine, program, _guess(site, job, kept, age_h))
    result.iterations, result.search_failed = engine.iterations[0], outcome.search_levels < 0
    if outcome.solution.ok:
        result.status = r.SOLVED
        return outcome.solution
    result.failing_step = outcome.obstacle.step
    gave_up = r.ITERATION_LIMIT if is_exhausted(engine) else r.NOT_CONVERGED
    result.cause = r.INFEASIBLE if outcome.obstacle.step >= 0 else gave_up
    if not job.is_step:
        return outcome.solution

    if not is_exhausted(engine):
        easier = eased(program)
        nearest = nearest_outcome(replaced(engine, "cell", tabulate(easier.scaled)), easier).solution
        result.iterations = engine.iterations[0]
        if nearest.ok:
            result.status = r.FALLBACK_SHORTFALL
            return as_asked(program, nearest)
    old_h, old_kw = (
        floats_at(kept.solved_step_h, kept.solved_steps),
        floats_at(kept.solved_kw, kept.solved_steps),
    )
    wanted_kw = remaining_power(old_h, old_kw, program.series[STEP_H], age_h) if len(old_h) else np.empty(0)
    solution, followed = safe_solution(program, wanted_kw)
    result.status = r.FALLBACK_LAST_PLAN if followed else r.FALLBACK_IDLE
    return solution


@portable
def _cell_table(kept: Any) -> CellTable:
    shape = NODES, WIDTH
    arrays = floats_at(kept.losses, shape), floats_at(kept.limits, shape), floats_at(kept.states, shape)
    return CellTable(kept.nodes_per_energy, kept.emptiest, kept.fullest, arrays[0], arrays[1], arrays[2])


@portable
def _clock(job: Any, edges_h: Floats, undated_h: float) -> Clock:
    day, hour = (job.day, job.hour) if job.is_dated else (int(undated_h // 24.0), undated_h % 24.0)
    return Clock(day, hour, edges_h, floats_at(job.changes, (job.change_count, 2)))


@portable
def _past(site: Any, job: Any, kept: Any) -> Past:
    memory = first_memory(site)
    past = Past(memory, 0.0, 0.0)
    if job.is_step and kept.steps:
        if site.has_links:
            changes = floats_at(kept.changes, (kept.change_count, 2))
            clock = Clock(kept.day, kept.hour, edges_of(floats_at(kept.step_h, kept.steps)), changes)
            course = course_of(floats_at(kept.table, (outputs.OUTPUTS, kept.steps + 1)))
            memory = carry(links_on(site, clock, floats_at(kept.memory, len(memory))), course, job.elapsed_h)
        before = Past(memory, kept.undated_h, kept.recovering_h)
        past = later_past(before, memory, kept.was_outside != 0, job.elapsed_h)
    measured = floats_at(job.measured, len(memory))
    for entry in range(len(memory)):
        if not math.isnan(measured[entry]):
            memory[entry] = measured[entry]
    return past


@portable
def _guess(site: Any, job: Any, kept: Any, age_h: float) -> Guess:
    if not (job.is_step and kept.solved_steps and kept.share > 0.0):
        return cold_guess()
    tracks = t.track_count(site.peaks_so_far_kw.count) if site.has_links else 0
    point = iterate_in(floats_at(kept.point, (iterate_rows(tracks), kept.solved_steps)), tracks)
    return Guess(point, floats_at(kept.solved_step_h, kept.solved_steps), kept.money, kept.share, age_h)


@portable
def _keep_history(kept: Any, program: Program, table: Floats, clock: Clock, past: Any) -> None:
    kept.steps, kept.was_outside = program.series.shape[1], program.recovery_steps > 0
    kept.undated_h, kept.recovering_h = past.undated_h, past.recovering_h
    kept.day, kept.hour, kept.change_count = clock.day, clock.hour, len(clock.changes)
    keep(table, kept.table)
    keep(program.series[STEP_H], kept.step_h)
    keep(clock.changes, kept.changes)
    keep(past.memory, kept.memory)


@portable
def _keep_solved(kept: Any, solution: Solution, share: float) -> None:
    program, found = solution.program, solution.point
    steps, tracks = program.series.shape[1], len(found.y) - ix.ROWS
    kept.solved_steps, kept.solved_age_h, kept.money, kept.share = steps, 0.0, program.stages.money, share
    keep(program.series[STEP_H], kept.solved_step_h)
    keep(solution.table[outputs.BATTERY_KW, :-1], kept.solved_kw)
    point = iterate_in(floats_at(kept.point, (iterate_rows(tracks), steps)), tracks)
    for part in range(len(point)):
        keep(found[part], point[part].ctypes.data)

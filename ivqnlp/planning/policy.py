"""From a plan to the rules that answer the meter: the first step's `Policy`, and each step's mode."""

import math

import numpy as np
from numpy.typing import NDArray

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inner, portable
from ivqnlp.model.series import BUY_PRICE, LOAD_KW, PV_KW, SELL_PRICE
from ivqnlp.physics.buses import pv_by_bus
from ivqnlp.physics.cell_step import step_between
from ivqnlp.physics.limits import limits_at
from ivqnlp.physics.links.combined import UNLINKED, first_step_leeway
from ivqnlp.physics.links.terms import Leeway, Links
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.planning.set_point import RESTING, Policy, Step, holds_power, would_follow
from ivqnlp.program import index as ix
from ivqnlp.program import outputs as out
from ivqnlp.program.index import Stages, pace_of
from ivqnlp.program.moves import CHARGE, DISCHARGE, furthest
from ivqnlp.program.program import Program
from ivqnlp.program.solution import course_of
from ivqnlp.program.task import Task

MODES = ("rest", "charge_only", "discharge_only", "follow_load", "hold_power")
_HOLD_POWER = MODES.index("hold_power")  # Each of the others has a bit for charging and one for discharging.


def first_step_policy(task: Task, table: Floats, cycle_value: tuple[float, ...]) -> Policy:
    return policy_for(task.program, table, cycle_value[0] if cycle_value else 0.0)


def step_modes(task: Task, table: Floats, cycle_value: tuple[float, ...]) -> NDArray[np.str_]:
    program, numbers = task.program, np.empty(len(task.forecast), np.intp)
    wear_price = _wear_price(program.scaled, max(cycle_value, default=0.0))
    _choose_modes(
        program.scaled,
        program.stages,
        program.series,
        table,
        wear_price,
        bool(task.site.trading_block_h),
        numbers,
    )
    modes = np.array(MODES)[numbers]
    modes.flags.writeable = False
    return modes


@portable
def policy_for(program: Program, table: Floats, cycle_value: float) -> Policy:
    """`table` has the plan's outputs."""
    scaled, leeway = program.scaled, _leeway(program.links, table)
    step, battery_kw, converter_kw, net_kw = _first_step(
        scaled, program.stages, program.series, table, _wear_price(scaled, cycle_value), leeway
    )
    return Policy(
        scaled, step, program.series[LOAD_KW, 0], program.series[PV_KW, 0], battery_kw, converter_kw, net_kw
    )


@portable
def _wear_price(scaled: ScaledSite, cycle_value: float) -> float:
    """A cap on cycles acts as wear at its shadow price. A cycle passes the terminals twice."""
    return scaled.rules.wear_price + 0.5 * cycle_value / scaled.energy_kwh


@portable
def _leeway(links: Links | None, table: Floats) -> Leeway:
    if links is None:
        return UNLINKED
    return first_step_leeway(links, course_of(table))


@inner
def _step_of(
    stages: Stages, series: Floats, table: Floats, k: int, power_kw: float, wear_price: float
) -> Step:
    # The marginal value is that at a step's start. After the last step there is none, so its own stands in.
    value = table[out.MARGINAL_VALUE, min(k + 1, series.shape[1] - 1)]
    return Step(
        pace_of(stages, k),
        table[out.SOC, k],
        stages.given[ix.DRAIN, k] * power_kw,
        series[BUY_PRICE, k],
        series[SELL_PRICE, k],
        value,
        wear_price,
        table[out.BATTERY_KW, k],
        table[out.IMPORT_KW, k] - table[out.EXPORT_KW, k],
        table[out.CURTAILED_KW, k],
        table[out.UNSERVED_KW, k],
    )


Range = tuple[float, float]


@hot_kernel
def _first_step(
    scaled: ScaledSite, stages: Stages, series: Floats, table: Floats, wear_price: float, leeway: Leeway
) -> tuple[Step, Range, Range, Range]:
    """The step, and the ranges of its battery power, converter power and net import."""
    step, limits = (
        _step_of(stages, series, table, 0, scaled.power_kw, wear_price),
        limits_at(scaled.rules, series, 0),
    )
    start, planned_end, powers = step.soc, table[out.SOC, 1], (0.0, 0.0)
    for direction, edge in ((CHARGE, stages.upper[ix.SOC, 0]), (DISCHARGE, stages.lower[ix.SOC, 0])):
        # The plan's own move is always allowed, even where it misses a limit that cannot be met.
        edge = -direction * max(
            min(-direction * edge, leeway.most_soc_change - direction * start), -direction * planned_end
        )
        end = furthest(scaled, stages, 0, start, direction, direction * math.inf, edge)[0]
        powers = powers[1], step_between(scaled, step.pace, start, end)[0] * scaled.power_kw - step.drain_kw
    lowest, highest = max(powers[0], -limits.max_charge_kw), min(powers[1], limits.max_discharge_kw)
    rated_kw = scaled.rules.rated_kw
    return (
        step,
        (min(lowest, step.battery_kw), max(highest, step.battery_kw)),
        (max(leeway.least_converter_kw, -rated_kw), min(leeway.most_converter_kw, rated_kw)),
        (
            max(leeway.least_import_kw, -limits.export_limit_kw),
            min(leeway.most_import_kw, limits.import_limit_kw),
        ),
    )


@hot_kernel
def _choose_modes(
    scaled: ScaledSite,
    stages: Stages,
    series: Floats,
    table: Floats,
    wear_price: float,
    has_blocks: bool,
    modes: Ints,
) -> None:
    resting_kw = RESTING * scaled.power_kw
    for k in range(len(modes)):
        step, limits = (
            _step_of(stages, series, table, k, scaled.power_kw, wear_price),
            limits_at(scaled.rules, series, k),
        )
        moves, trades = abs(step.battery_kw) > resting_kw, abs(step.net_import_kw) > resting_kw
        # Following the meter can neither charge from the grid nor sell from the battery.
        is_deliberate = moves and trades and step.battery_kw * step.net_import_kw < 0.0
        pv_dc_kw = pv_by_bus(scaled.rules.pv_on_dc, series[PV_KW, k]).dc
        charges = limits.max_charge_kw > 0.0 and would_follow(scaled, step, pv_dc_kw, CHARGE)
        discharges = limits.max_discharge_kw > 0.0 and would_follow(scaled, step, pv_dc_kw, DISCHARGE)
        is_asleep = (
            scaled.rules.can_sleep and table[out.CONVERTER_KW, k] + table[out.CONVERTER_LOSS_KW, k] == 0.0
        )
        discharges = discharges and not is_asleep
        if not trades:
            charges, discharges = (
                charges or step.battery_kw < -resting_kw,
                discharges or step.battery_kw > resting_kw,
            )
        is_served = not moves or (discharges if step.battery_kw > 0.0 else charges)
        if holds_power(step) or has_blocks or is_deliberate or not is_served:
            modes[k] = _HOLD_POWER if moves else 0
        else:
            modes[k] = charges + 2 * discharges

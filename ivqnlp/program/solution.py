"""A point with what it amounts to. Everything here also runs inside a kernel."""

import math
from typing import NamedTuple

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import hot_kernel, portable, zeros
from ivqnlp.physics.links import shortfall
from ivqnlp.physics.links import terms as t
from ivqnlp.physics.links.combined import excess_kwh, review
from ivqnlp.physics.links.terms import Course, Links, Setting
from ivqnlp.program import outputs
from ivqnlp.program.index import Iterate
from ivqnlp.program.outputs import Summary
from ivqnlp.program.program import Program, setting_of
from ivqnlp.program.tolerances import ACCEPTED_VIOLATION


class Solution(NamedTuple):
    """Only one that is `ok` has passed the check. Any other may hold no numbers at all."""

    ok: bool
    program: Program
    point: Iterate
    table: Floats  # [field of `outputs`, step edge]
    cost: float
    objective: float
    violation: float
    dual_residual: float
    summary: Summary


_NOTHING = Summary(math.nan, math.nan, math.nan, 0.0, 0, False, 0.0)


@portable
def no_solution(program: Program, point: Iterate, dual_residual: float) -> Solution:
    return Solution(False, program, point, zeros(0, 0), math.nan, math.nan, math.nan, dual_residual, _NOTHING)


@portable
def appraise(program: Program, point: Iterate, dual_residual: float) -> Solution:
    return appraise_into(zeros(outputs.OUTPUTS, point.x.shape[1] + 1), program, point, dual_residual)


@portable
def appraise_into(table: Floats, program: Program, point: Iterate, dual_residual: float) -> Solution:
    summary = outputs.write_outputs(
        program.scaled, program.stages, program.series, program.request, point, table
    )
    bill, other, broken = _review_links(program.links, program, table)
    cost, violation = (
        summary.energy_bill + bill,
        summary.violation if not broken > summary.violation else broken,
    )
    objective, ok = cost + summary.other_costs + other, violation <= ACCEPTED_VIOLATION
    return Solution(ok, program, point, table, cost, objective, violation, dual_residual, summary)


@portable
def course_of(table: Floats) -> Course:
    return Course(
        table[outputs.IMPORT_KW, :-1],
        table[outputs.EXPORT_KW, :-1],
        table[outputs.CONVERTER_KW, :-1],
        table[outputs.SOC],
    )


@portable
def _review_links(links: Links | None, program: Program, table: Floats) -> tuple[float, float, float]:
    if links is None:
        return 0.0, 0.0, 0.0
    return _link_totals(
        links, setting_of(program.scaled, program.request, program.stages), program.series, table
    )


@hot_kernel
def _link_totals(links: Links, setting: Setting, series: Floats, table: Floats) -> tuple[float, float, float]:
    """What the links add to the bill and to the other costs, and the worst excess of any, scaled."""
    course = course_of(table)
    bill, excess = review(links, course)
    other = shortfall.review(links, setting, series, course) if links.shortfall_price > 0.0 else 0.0
    if links.excess_price > 0.0:
        return bill, other + links.excess_price * excess_kwh(links, setting.energy_kwh, excess), 0.0
    worst = 0.0
    for k in range(excess.shape[1]):
        worst = max(
            worst, max(excess[t.BLOCKS, k], excess[t.RAMP, k]) / setting.power_kw, excess[t.CYCLES, k]
        )
    return bill, other, worst

"""The Newton equations of the DC and the AC bus, eliminated by hand.

Each variable is a spring: its barrier gives it a stiffness, the inverse of which is its compliance.
Compliances on one bus add, like conductances in parallel. So the huge terms of an active bound are only
ever summed, never subtracted, and an unused variable is simply one of no compliance.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import Lanes, get, larger, put, splat
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.program import index as ix
from ivqnlp.program.equations import DC_CURVATURE, DC_SLOPE, uses
from ivqnlp.program.index import Stages
from ivqnlp.solvers.riccati.barrier import Approach, Spring, bounds_at, spring, with_step
from ivqnlp.solvers.riccati.workspace import (
    BUS_FIELDS,
    COST,
    DAMPING,
    STEP,
    Y_STEP,
    Workspace,
    Y,
    slot_fields,
)

# Fields of `scratch`. The first six hold three straight lines, as slope and offset: the steps in the DC and
# the AC multiplier by the step in battery power, and the step in POWER_IN by the step in cell power.
DC_GAIN, DC_OFFSET, AC_GAIN, AC_OFFSET, IN_GAIN, IN_OFFSET, AC_COMPLIANCE, AC_SURPLUS = BUS_FIELDS
_LEAST_COMPLIANCE = 1e-14  # of a bus on which nothing can give way


@inline
def spring_of(stages: Stages, state: Floats, block: int, slot: int, pull: Lanes, mu: float) -> Spring:
    """A slot's spring, given the `pull` of the equations' multipliers on it. Its force is kept in STEP."""
    if not uses(stages, slot):
        return Spring(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    first = slot_fields(stages, slot)
    result = spring(bounds_at(state, block, first), get(state, block, first + COST) + pull, mu)
    put(state, block, first + STEP, result.force)
    return result


@inline
def condense(
    scaled: ScaledSite, stages: Stages, work: Workspace, block: int, cell_pull: Lanes, mu: float
) -> tuple[Lanes, Lanes, Lanes]:
    """The stiffness and the force with which all outside the cell answers a step in the cell's power.

    Also returns the largest error in stationarity among these variables.
    """
    state, scratch = work.state, work.scratch
    a, b = scaled.out_factor, scaled.in_factor  # cell power = a·POWER_OUT - b·POWER_IN
    on_dc, on_ac = get(state, block, Y + ix.DC_BALANCE), get(state, block, Y + ix.AC_BALANCE)
    slope = get(scratch, block, DC_SLOPE)
    out = spring_of(stages, state, block, ix.POWER_OUT, a * cell_pull + on_dc, mu)
    into = spring_of(stages, state, block, ix.POWER_IN, -b * cell_pull - on_dc, mu)
    converter = spring_of(stages, state, block, ix.CONVERTER, on_ac - slope * on_dc, mu)
    curtailed = spring_of(stages, state, block, ix.CURTAILED, -(on_dc if scaled.pv_on_dc else on_ac), mu)
    bought = spring_of(stages, state, block, ix.IMPORT, on_ac, mu)
    sold = spring_of(stages, state, block, ix.EXPORT, -on_ac, mu)
    unserved = spring_of(stages, state, block, ix.UNSERVED, on_ac, mu)
    error = larger(larger(out.error, into.error), larger(converter.error, curtailed.error))
    error = larger(larger(bought.error, sold.error), larger(unserved.error, error))

    # AC bus: converter step = ac_compliance · multiplier step - surplus
    curtail_dc = scaled.pv_on_dc * curtailed.compliance
    curtail_ac = curtailed.compliance - curtail_dc
    ac_compliance = bought.compliance + sold.compliance + unserved.compliance + curtail_ac + _LEAST_COMPLIANCE
    surplus = get(scratch, block, ix.AC_BALANCE) + curtail_ac * curtailed.force + sold.compliance * sold.force
    surplus -= bought.compliance * bought.force + unserved.compliance * unserved.force
    dc_surplus = get(scratch, block, ix.DC_BALANCE) + curtail_dc * curtailed.force

    # The converter joins the buses. A negative price makes its loss concave. Such a step ends on a bound,
    # where curvature does not matter, and on the way there it only blows the steps up: so it is left out.
    stiffness = converter.stiffness + work.progress[DAMPING] + larger(get(scratch, block, DC_CURVATURE), 0.0)
    n = 1.0 + stiffness * ac_compliance
    inverse = 1.0 / (curtail_dc * n + slope * slope * ac_compliance)
    w = n * inverse
    dc_offset = (n * dc_surplus + slope * (ac_compliance * converter.force + surplus)) * inverse
    ac_offset = curtail_dc * (stiffness * surplus - converter.force) + slope * (dc_surplus + slope * surplus)
    put(scratch, block, DC_GAIN, w)
    put(scratch, block, DC_OFFSET, dc_offset)
    put(scratch, block, AC_GAIN, slope * inverse)
    put(scratch, block, AC_OFFSET, ac_offset * inverse)
    put(scratch, block, AC_COMPLIANCE, ac_compliance)
    put(scratch, block, AC_SURPLUS, surplus)
    if not uses(stages, ix.POWER_IN):
        return w + out.stiffness, out.force + dc_offset, error

    # The battery's two directions. Using both at once would burn energy in the PE model.
    c_out, c_in = out.compliance, into.compliance
    f_out, f_in = out.force + dc_offset, into.force - dc_offset
    burning = w * c_out * c_in * (a - b)
    inverse = 1.0 / (a * a * c_out + b * b * c_in + burning * (a - b))
    put(scratch, block, IN_GAIN, (burning - b * c_in) * inverse)
    put(scratch, block, IN_OFFSET, -a * c_out * c_in * (b * f_out + a * f_in) * inverse)
    force = (a * c_out * f_out - b * c_in * f_in + burning * (f_out + f_in)) * inverse
    return (1.0 + w * (c_out + c_in)) * inverse, force, error


@inline
def _give_way(
    so_far: Approach, stages: Stages, state: Floats, block: int, slot: int, pull: Lanes, mu: float
) -> Approach:
    """The step of a variable that hangs on one bus, whose multiplier's step adds `pull` to its force."""
    if not uses(stages, slot):
        return so_far
    first = slot_fields(stages, slot)
    compliance = spring(bounds_at(state, block, first), pull, mu).compliance
    return with_step(so_far, state, block, first, -compliance * (get(state, block, first + STEP) + pull), mu)


@inline
def expand(
    so_far: Approach,
    scaled: ScaledSite,
    stages: Stages,
    work: Workspace,
    block: int,
    cell_power: Lanes,
    mu: float,
) -> Approach:
    """Recover the steps of all outside the cell from the step in the cell's power."""
    state, scratch = work.state, work.scratch
    power_out = power = cell_power
    if uses(stages, ix.POWER_IN):
        power_in = get(scratch, block, IN_GAIN) * cell_power + get(scratch, block, IN_OFFSET)
        power_out = (cell_power + scaled.in_factor * power_in) * (1.0 / scaled.out_factor)
        power = power_out - power_in
        so_far = with_step(so_far, state, block, slot_fields(stages, ix.POWER_IN), power_in, mu)
    on_dc = get(scratch, block, DC_GAIN) * power + get(scratch, block, DC_OFFSET)
    on_ac = get(scratch, block, AC_GAIN) * power + get(scratch, block, AC_OFFSET)
    put(state, block, Y_STEP + ix.DC_BALANCE, on_dc)
    put(state, block, Y_STEP + ix.AC_BALANCE, on_ac)

    converter = get(scratch, block, AC_COMPLIANCE) * on_ac - get(scratch, block, AC_SURPLUS)
    so_far = with_step(so_far, state, block, slot_fields(stages, ix.POWER_OUT), power_out, mu)
    so_far = with_step(so_far, state, block, slot_fields(stages, ix.CONVERTER), converter, mu)
    so_far = _give_way(so_far, stages, state, block, ix.CURTAILED, -(on_dc if scaled.pv_on_dc else on_ac), mu)
    so_far = _give_way(so_far, stages, state, block, ix.IMPORT, on_ac, mu)
    so_far = _give_way(so_far, stages, state, block, ix.EXPORT, -on_ac, mu)
    return _give_way(so_far, stages, state, block, ix.UNSERVED, on_ac, mu)

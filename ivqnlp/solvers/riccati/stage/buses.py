"""The Newton equations of the DC and the AC bus, eliminated by hand. docs/riccati.md has the steps.

Each variable x_j is a spring: stiffness_j·dx_j + force_j + sign_j·dy = 0, where dy is the step in its bus's
multiplier, and its compliance is 1 / stiffness_j. Compliances on one bus add, like conductances in parallel.
So the huge terms of an active bound are only ever summed, and a fixed variable is one of no compliance.

The signs are those of `physics.buses.surplus`. A test holds the two together, through a dense Newton step.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline
from ivqnlp._support.lanes import Lanes, get, larger, put, smaller, splat
from ivqnlp.physics.buses import pv_by_bus
from ivqnlp.program import index as ix
from ivqnlp.program.equations import DC_CURVATURE, DC_SLOPE
from ivqnlp.program.index import uses
from ivqnlp.solvers.riccati.barrier import Approach, Spring, bounds_at, spring, with_step
from ivqnlp.solvers.riccati.stage.fields import (
    AC_GAIN,
    AC_OFFSET,
    CONVERTER_GAIN,
    CONVERTER_OFFSET,
    DC_GAIN,
    DC_OFFSET,
    IN_GAIN,
    IN_OFFSET,
    LAST_CONVERTER,
    Y_STEP,
    Model,
    Y,
    slot_fields,
)
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import COST, DAMPING, ITERATIONS, STEP, Workspace, X

_HUGE = 1e30


@inline
def spring_of(model: Model, state: Floats, block: int, slot: int, pull: Lanes, mu: float) -> Spring:
    """A slot's spring, given the `pull` on it: its column of the Jacobian times the multipliers.

    Its force is kept in STEP."""
    stages, added = model.stages, model.least_stiffness if ix.SOC < slot < ix.VARIABLES else 0.0
    if not uses(stages, slot):
        return Spring(splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    first = slot_fields(stages, slot)
    result = spring(bounds_at(state, block, first), get(state, block, first + COST) + pull, mu, added)
    put(state, block, first + STEP, result.force)
    return result


@inline
def converter_stiffness(own: Lanes, model: Model, work: Workspace, block: int) -> Lanes:
    """A negative price makes the converter's loss concave. Such a step ends on a bound, where curvature does
    not matter, and on the way there it only blows the steps up. So negative curvature is left out.

    A loss with a corner at no load has no curvature beside it, so Newton's steps leap to and fro across it.
    After such a leap, the curvature is therefore at least that of a parabola with the same slope.
    """
    scratch, curvature = work.scratch, larger(get(work.scratch, block, DC_CURVATURE), 0.0)
    if work.progress[ITERATIONS] > 0:
        power = get(work.state, block, slot_fields(model.stages, ix.CONVERTER) + X)
        cost_slope = -get(work.state, block, Y + ix.DC_BALANCE) * (get(scratch, block, DC_SLOPE) - 1.0)
        parabola = cost_slope * power / (power * power + TUNING.corner_power**2)
        if_leapt = -_HUGE * power * get(scratch, block, LAST_CONVERTER)  # Otherwise this is negative.
        curvature = larger(smaller(parabola, if_leapt), curvature)
    return own + work.progress[DAMPING] + curvature


@inline
def condense(
    model: Model, work: Workspace, block: int, cell_pull: Lanes, mu: float
) -> tuple[Lanes, Lanes, Lanes]:
    """The stiffness and the force with which all outside the cell answers a step in the cell's power.

    Also returns the largest error in stationarity among these variables.
    """
    scaled, stages, _ = model
    state, scratch, pv_on_dc = work.state, work.scratch, scaled.rules.pv_on_dc
    out_factor, in_factor = scaled.out_factor, scaled.in_factor
    on_dc, on_ac = get(state, block, Y + ix.DC_BALANCE), get(state, block, Y + ix.AC_BALANCE)
    slope = get(scratch, block, DC_SLOPE)
    out = spring_of(model, state, block, ix.POWER_OUT, out_factor * cell_pull + on_dc, mu)
    into = spring_of(model, state, block, ix.POWER_IN, -in_factor * cell_pull - on_dc, mu)
    converter = spring_of(model, state, block, ix.CONVERTER, on_ac - slope * on_dc, mu)
    curtailed = spring_of(model, state, block, ix.CURTAILED, -(on_dc if pv_on_dc else on_ac), mu)
    bought = spring_of(model, state, block, ix.IMPORT, on_ac, mu)
    sold = spring_of(model, state, block, ix.EXPORT, -on_ac, mu)
    unserved = spring_of(model, state, block, ix.UNSERVED, on_ac, mu)
    error = larger(larger(out.error, into.error), larger(converter.error, curtailed.error))
    error = larger(larger(bought.error, sold.error), larger(unserved.error, error))

    # With the springs put in, the two balances become
    #   AC:  d_converter = ac_compliance·dy_ac - ac_surplus
    #   DC:  d_battery + dc_compliance·(-dy_dc) + dc_surplus = slope·d_converter
    dc_compliance, curtail_ac = pv_by_bus(pv_on_dc, curtailed.compliance)
    ac_compliance = (
        bought.compliance + sold.compliance + unserved.compliance + curtail_ac + TUNING.least_compliance
    )
    ac_surplus = (
        get(scratch, block, ix.AC_BALANCE) + curtail_ac * curtailed.force + sold.compliance * sold.force
    )
    ac_surplus -= bought.compliance * bought.force + unserved.compliance * unserved.force
    dc_surplus = get(scratch, block, ix.DC_BALANCE) + dc_compliance * curtailed.force

    # The converter's own equation, stiffness·d_converter + force + dy_ac - slope·dy_dc = 0, joins them.
    # The three give dy_dc, dy_ac and d_converter as straight lines in d_battery.
    stiffness = converter_stiffness(converter.stiffness, model, work, block)
    series = 1.0 + stiffness * ac_compliance
    inverse = 1.0 / (dc_compliance * series + slope * slope * ac_compliance)
    dc_gain = series * inverse
    dc_offset = (series * dc_surplus + slope * (ac_compliance * converter.force + ac_surplus)) * inverse
    ac_offset = dc_compliance * (stiffness * ac_surplus - converter.force) + slope * (
        dc_surplus + slope * ac_surplus
    )
    put(scratch, block, DC_GAIN, dc_gain)
    put(scratch, block, DC_OFFSET, dc_offset)
    put(scratch, block, AC_GAIN, slope * inverse)
    put(scratch, block, AC_OFFSET, ac_offset * inverse)
    # The AC balance alone would give the converter's step as a difference, whose rounding outgrows a tiny
    # slack.
    pushed = slope * ac_compliance * dc_surplus - dc_compliance * (
        ac_compliance * converter.force + ac_surplus
    )
    put(scratch, block, CONVERTER_GAIN, slope * ac_compliance * inverse)
    put(scratch, block, CONVERTER_OFFSET, pushed * inverse)
    if not uses(stages, ix.POWER_IN):
        return dc_gain + out.stiffness, out.force + dc_offset, error

    # The two directions share dp = out_factor·d_out - in_factor·d_in, and give d_battery = d_out - d_in.
    # Raising both at the same dp burns energy in the PE model, which the DC bus resists.
    c_out, c_in = out.compliance, into.compliance
    f_out, f_in = out.force + dc_offset, into.force - dc_offset
    burning = dc_gain * c_out * c_in * (out_factor - in_factor)
    inverse = 1.0 / (out_factor**2 * c_out + in_factor**2 * c_in + burning * (out_factor - in_factor))
    put(scratch, block, IN_GAIN, (burning - in_factor * c_in) * inverse)
    put(
        scratch,
        block,
        IN_OFFSET,
        -out_factor * c_out * c_in * (in_factor * f_out + out_factor * f_in) * inverse,
    )
    force = (out_factor * c_out * f_out - in_factor * c_in * f_in + burning * (f_out + f_in)) * inverse
    return (1.0 + dc_gain * (c_out + c_in)) * inverse, force, error


@inline
def compliance_of(model: Model, state: Floats, block: int, slot: int) -> Lanes:
    if not uses(model.stages, slot):
        return splat(0.0)
    bounds = bounds_at(state, block, slot_fields(model.stages, slot))
    return spring(bounds, splat(0.0), 0.0, model.least_stiffness).compliance


@inline
def _give_way(
    so_far: Approach, model: Model, state: Floats, block: int, slot: int, pull: Lanes, mu: float
) -> Approach:
    """The step of a variable that hangs on one bus, whose multiplier's step adds `pull` to its force."""
    if not uses(model.stages, slot):
        return so_far
    first, compliance = slot_fields(model.stages, slot), compliance_of(model, state, block, slot)
    return with_step(so_far, state, block, first, -compliance * (get(state, block, first + STEP) + pull), mu)


@inline
def expand(
    so_far: Approach, model: Model, work: Workspace, block: int, cell_power: Lanes, mu: float
) -> Approach:
    """Recover the steps of all outside the cell from the step in the cell's power."""
    scaled, stages, _ = model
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

    put(scratch, block, LAST_CONVERTER, get(state, block, slot_fields(stages, ix.CONVERTER) + X))
    converter = get(scratch, block, CONVERTER_GAIN) * power + get(scratch, block, CONVERTER_OFFSET)
    so_far = with_step(so_far, state, block, slot_fields(stages, ix.POWER_OUT), power_out, mu)
    so_far = with_step(so_far, state, block, slot_fields(stages, ix.CONVERTER), converter, mu)
    so_far = _give_way(
        so_far, model, state, block, ix.CURTAILED, -(on_dc if scaled.rules.pv_on_dc else on_ac), mu
    )
    so_far = _give_way(so_far, model, state, block, ix.IMPORT, on_ac, mu)
    so_far = _give_way(so_far, model, state, block, ix.EXPORT, -on_ac, mu)
    return _give_way(so_far, model, state, block, ix.UNSERVED, on_ac, mu)

"""The Newton equations of one step's buses, eliminated by hand.

Each variable is a spring: its barrier gives it a stiffness, the inverse of which is its compliance.
Compliances on one bus add, like conductances in parallel. So the huge terms of an active bound are only
ever summed, never subtracted, and an absent variable is simply one of no compliance.
"""

from ivqnlp._jit import inline
from ivqnlp.nlp import layout as at
from ivqnlp.nlp.equations import DC_CURVATURE, DC_SLOPE
from ivqnlp.nlp.plant import Plant
from ivqnlp.solvers.riccati.workspace import Workspace

# Columns of `gains`. The first six hold three straight lines, as slope and offset: the steps in the DC and
# the AC multiplier by the step in battery power, and the step in POWER_IN by the step in cell power.
DC_SLOPE_GAIN, DC_OFFSET, AC_SLOPE_GAIN, AC_OFFSET, IN_SLOPE_GAIN, IN_OFFSET, AC_COMPLIANCE, AC_SURPLUS = (
    range(8)
)
BUS_GAINS = 8
_LEAST_COMPLIANCE = 1e-14  # of a bus on which nothing can give way


@inline
def condense(plant: Plant, work: Workspace, k: int, convex: bool) -> tuple[float, float]:
    """The stiffness and the force with which all outside the cell answers a step in the cell's power."""
    c, force, terms, gains = work.compliance, work.direction, work.terms, work.gains
    curtail_dc = plant.pv_on_dc * c[at.CURTAILED, k]
    curtail_ac = c[at.CURTAILED, k] - curtail_dc

    # AC bus: converter step = ac_compliance · multiplier step - surplus
    ac_compliance = c[at.IMPORT, k] + c[at.EXPORT, k] + c[at.UNSERVED, k] + curtail_ac + _LEAST_COMPLIANCE
    surplus = terms[k, at.AC_BALANCE] + curtail_ac * force[at.CURTAILED, k]
    surplus += c[at.EXPORT, k] * force[at.EXPORT, k] - c[at.IMPORT, k] * force[at.IMPORT, k]
    surplus -= c[at.UNSERVED, k] * force[at.UNSERVED, k]
    dc_surplus = terms[k, at.DC_BALANCE] + curtail_dc * force[at.CURTAILED, k]

    # The converter joins the buses. A negative price makes its loss concave, which the barrier may not outweigh.
    slope, curvature = terms[k, DC_SLOPE], terms[k, DC_CURVATURE]
    stiffness = work.stiffness[at.CONVERTER, k] + curvature
    through = slope * slope * ac_compliance
    if curvature < 0.0 and (
        convex or plant.is_bucket or curtail_dc * (1.0 + stiffness * ac_compliance) < -0.5 * through
    ):
        stiffness -= curvature
    n = 1.0 + stiffness * ac_compliance
    inverse = 1.0 / (curtail_dc * n + through)
    w = n * inverse
    dc_offset = (n * dc_surplus + slope * (ac_compliance * force[at.CONVERTER, k] + surplus)) * inverse
    ac_pull = curtail_dc * (stiffness * surplus - force[at.CONVERTER, k])
    gains[k, DC_SLOPE_GAIN], gains[k, DC_OFFSET] = w, dc_offset
    gains[k, AC_SLOPE_GAIN] = slope * inverse
    gains[k, AC_OFFSET] = (ac_pull + slope * (dc_surplus + slope * surplus)) * inverse
    gains[k, AC_COMPLIANCE], gains[k, AC_SURPLUS] = ac_compliance, surplus

    # The battery's two directions: cell power = a·POWER_OUT - b·POWER_IN.
    a, b = plant.out_factor, plant.in_factor
    c_out, c_in = c[at.POWER_OUT, k], c[at.POWER_IN, k]
    f_out, f_in = force[at.POWER_OUT, k] + dc_offset, force[at.POWER_IN, k] - dc_offset
    burning = w * c_out * c_in * (a - b)
    inverse = 1.0 / (a * a * c_out + b * b * c_in + burning * (a - b))
    gains[k, IN_SLOPE_GAIN] = (burning - b * c_in) * inverse
    gains[k, IN_OFFSET] = -a * c_out * c_in * (b * f_out + a * f_in) * inverse
    return (1.0 + w * (c_out + c_in)) * inverse, (
        a * c_out * f_out - b * c_in * f_in + burning * (f_out + f_in)
    ) * inverse


@inline
def expand(plant: Plant, used: int, work: Workspace, k: int, cell_power: float) -> None:
    """Turn the forces on the buses' variables into their steps, given the step in the cell's power."""
    c, step, gains = work.compliance, work.direction, work.gains
    power_in = gains[k, IN_SLOPE_GAIN] * cell_power + gains[k, IN_OFFSET]
    power_out = (cell_power + plant.in_factor * power_in) * (1.0 / plant.out_factor)
    power_out = power_out if c[at.POWER_OUT, k] > 0.0 else 0.0
    on_dc = gains[k, DC_SLOPE_GAIN] * (power_out - power_in) + gains[k, DC_OFFSET]
    on_ac = gains[k, AC_SLOPE_GAIN] * (power_out - power_in) + gains[k, AC_OFFSET]
    work.dual_direction[at.DC_BALANCE, k] = on_dc
    work.dual_direction[at.AC_BALANCE, k] = on_ac

    step[at.POWER_OUT, k] = power_out
    step[at.CONVERTER, k] = gains[k, AC_COMPLIANCE] * on_ac - gains[k, AC_SURPLUS]
    step[at.IMPORT, k] = -c[at.IMPORT, k] * (step[at.IMPORT, k] + on_ac)
    if used & (1 << at.POWER_IN):
        step[at.POWER_IN, k] = power_in
    if used & (1 << at.EXPORT):
        step[at.EXPORT, k] = -c[at.EXPORT, k] * (step[at.EXPORT, k] - on_ac)
    if used & (1 << at.UNSERVED):
        step[at.UNSERVED, k] = -c[at.UNSERVED, k] * (step[at.UNSERVED, k] + on_ac)
    if used & (1 << at.CURTAILED):
        step[at.CURTAILED, k] = -c[at.CURTAILED, k] * (
            step[at.CURTAILED, k] - (on_dc if plant.pv_on_dc else on_ac)
        )

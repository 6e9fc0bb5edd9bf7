"""How the quantities that links weigh answer a step's ds, and a force on them. The border needs this.

Under the Newton equations without links, each quantity is offset + per_start·ds + noise. Four independent
sources make the noise, and their covariance is the inverse Hessian: dp itself, and three exchanges on the AC
bus at a fixed dp. These are import with export, the grid with shedding and curtailment, and the converter
with all of those.
"""

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import Lanes, get, put, splat
from ivqnlp.physics.buses import pv_by_bus
from ivqnlp.physics.links import terms as t
from ivqnlp.program import index as ix
from ivqnlp.program.equations import DC_SLOPE
from ivqnlp.program.index import Stages, uses
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.stage import fields as f
from ivqnlp.solvers.riccati.stage.buses import compliance_of, converter_stiffness
from ivqnlp.solvers.riccati.stage.fields import Model, slot_fields
from ivqnlp.solvers.riccati.tuning import TUNING
from ivqnlp.solvers.riccati.workspace import Workspace

SOURCES = 4
# A block of the response has these fields for each quantity, and then the sources' variances.
OFFSET, PER_START, FIRST_SOURCE = range(3)
QUANTITY_FIELDS = FIRST_SOURCE + SOURCES
VARIANCES = t.OWN * QUANTITY_FIELDS
RESPONSE_FIELDS = VARIANCES + SOURCES


@inline
def _put_quantity(
    out: Floats, gains: Floats, block: int, quantity: int, offset: Lanes, per_power: Lanes, per_start: Lanes
) -> None:
    """Store offset + per_power·dp + per_start·ds, with the feedback law in place of dp."""
    first = quantity * QUANTITY_FIELDS
    put(out, block, first + OFFSET, offset + per_power * get(gains, block, w.FEEDFORWARD))
    put(out, block, first + PER_START, per_start + per_power * get(gains, block, w.FEEDBACK))
    put(out, block, first + FIRST_SOURCE, per_power)


@inline
def _force(stages: Stages, state: Floats, block: int, slot: int) -> Lanes:
    return get(state, block, slot_fields(stages, slot) + w.STEP) if uses(stages, slot) else splat(0.0)


@inner
def respond(model: Model, work: Workspace, out: Floats) -> None:
    """Fill `out`, which starts as zeros, after a sweep back."""
    scaled, stages, _ = model
    state, scratch, gains, none = work.state, work.scratch, work.gains, splat(0.0)
    for block in range(len(state)):
        dc_compliance, others = pv_by_bus(
            scaled.rules.pv_on_dc, compliance_of(model, state, block, ix.CURTAILED)
        )
        per_power, battery = splat(1.0), none
        if uses(stages, ix.POWER_IN):
            burn = scaled.in_factor / scaled.out_factor - 1.0
            per_power = 1.0 / scaled.out_factor + burn * get(scratch, block, f.IN_GAIN)
            battery = burn * get(scratch, block, f.IN_OFFSET)
            c_out = compliance_of(model, state, block, ix.POWER_OUT)
            c_in = compliance_of(model, state, block, ix.POWER_IN)
            both = c_out * c_in / (scaled.out_factor**2 * c_out + scaled.in_factor**2 * c_in)
            dc_compliance += (scaled.out_factor - scaled.in_factor) ** 2 * both

        shift, by_power, by_start = get(gains, block, w.SHIFT), get(gains, block, w.B), get(gains, block, w.A)
        _put_quantity(out, gains, block, t.END_SOC, shift, by_power, by_start)
        gain = get(scratch, block, f.CONVERTER_GAIN)
        offset = gain * battery + get(scratch, block, f.CONVERTER_OFFSET)
        _put_quantity(out, gains, block, t.CONVERTER, offset, gain * per_power, none)
        gain = get(scratch, block, f.AC_GAIN)
        y_gain, y_offset = gain * per_power, gain * battery + get(scratch, block, f.AC_OFFSET)
        bought = compliance_of(model, state, block, ix.IMPORT)
        offset = -bought * (_force(stages, state, block, ix.IMPORT) + y_offset)
        _put_quantity(out, gains, block, t.IMPORT, offset, -bought * y_gain, none)
        sold = compliance_of(model, state, block, ix.EXPORT)
        offset = sold * (y_offset - _force(stages, state, block, ix.EXPORT))
        _put_quantity(out, gains, block, t.EXPORT, offset, sold * y_gain, none)

        others += compliance_of(model, state, block, ix.UNSERVED) + TUNING.least_compliance
        rest = bought + sold + others
        own = 1.0 / compliance_of(model, state, block, ix.CONVERTER)
        stiffness, slope = (
            converter_stiffness(own, model, work, block),
            get(scratch, block, DC_SLOPE),
        )
        converter = dc_compliance / (stiffness * dc_compliance + slope * slope)
        per_grid, per_rest = 1.0 / (bought + sold), 1.0 / rest
        put(out, block, VARIANCES, get(gains, block, w.PER_PIVOT))
        put(out, block, VARIANCES + 1, bought * sold * per_grid)
        put(out, block, VARIANCES + 2, (bought + sold) * others * per_rest)
        put(out, block, VARIANCES + 3, converter * rest / (converter + rest))
        for quantity, share in ((t.IMPORT, bought), (t.EXPORT, -sold)):
            first = quantity * QUANTITY_FIELDS + FIRST_SOURCE
            put(out, block, first + 1, 1.0)
            put(out, block, first + 2, share * per_grid)
            put(out, block, first + 3, -share * per_rest)
        put(out, block, t.CONVERTER * QUANTITY_FIELDS + FIRST_SOURCE + 3, 1.0)

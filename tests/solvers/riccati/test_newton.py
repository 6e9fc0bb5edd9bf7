"""One step of the sweeps against NumPy's dense solve of the KKT system, built from Ipopt's matrices."""

import numpy as np
import pytest
from scipy import sparse

import ivqnlp as iv
from ivqnlp.program import index as ix
from ivqnlp.program.program import empty_point
from ivqnlp.program.start import COLD, COLD_GAP, start_from
from ivqnlp.solvers.riccati import driver
from ivqnlp.solvers.riccati import workspace as w
from ivqnlp.solvers.riccati.border import arrays as border_field
from ivqnlp.solvers.riccati.border.setup import load_border
from ivqnlp.solvers.riccati.stage.fields import FIRST_SLOT, LAST_CONVERTER, Y_STEP, Y
from ivqnlp.solvers.riccati.stage.transfer import load
from ivqnlp.solvers.riccati.tuning import TUNING
from tests.sites import home_day, leaf_site

STEPS = 10  # This is no multiple of four, so the first block has fillers.
WEAR = {"wear_cost_per_kwh": 0.01}
LINKS = {
    "trading_block_h": 1.0,
    "ramp_kw_per_min": 0.2,
    "demand_charge": [iv.DemandCharge(0.5, interval_h=1.0), iv.DemandCharge(0.2, interval_h=0.5)],
}
CASES = {
    "plain": ({}, {}),
    "wear and shedding": ({"battery": WEAR, "unserved_price": 2.0, "pv_bus": "ac"}, {}),
    "self-discharge": ({"battery": {"self_discharge_per_day": 0.2}}, {}),
    "trapezoidal": ({"battery": WEAR}, {"scheme": "trapezoidal"}),
    "bucket": ({"battery": {"pe_efficiency": 0.9}}, {"model": "pe"}),
    **{name: ({name: value}, {}) for name, value in LINKS.items()},
    "all links": ({"battery": {"max_cycles_per_day": 0.3, **WEAR}, **LINKS}, {}),
}


def by_place(blocks):
    """[block, field, lane] as [field, step or item]."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1).copy()


def snapshot(problem, work, border):
    """The fields of each variable and of each row's slack, and the multipliers, in the problem's order."""
    structure, stages = problem._structure, problem._stages
    state = by_place(work.state)[:, -STEPS:]
    slots = np.zeros((w.SLOT_FIELDS, ix.SLOTS, STEPS))
    used = [slot for slot in range(ix.SLOTS) if ix.uses(stages, slot)]
    slots[:, used] = state[FIRST_SLOT:].reshape(len(used), w.SLOT_FIELDS, STEPS).transpose(1, 0, 2)
    slacks = np.zeros((w.SLOT_FIELDS, ix.ROWS, STEPS))
    slacks[:, ix.VOLTAGE_ROW : ix.END_CURRENT_ROW + 1] = slots[:, ix.VARIABLES :]
    variables = slots.reshape(w.SLOT_FIELDS, -1)[:, structure.variables]
    slacks = slacks.reshape(w.SLOT_FIELDS, -1)[:, structure.rows]
    y, y_step = (state[first : first + ix.ROWS].take(structure.rows) for first in (Y, Y_STEP))
    if border is not None:
        items = by_place(border.items)
        own, rows = items[:, problem._links.variable_items], items[:, problem._links.row_items]
        variables, slacks = np.c_[variables, own[: w.SLOT_FIELDS]], np.c_[slacks, rows[: w.SLOT_FIELDS]]
        y, y_step = np.r_[y, rows[border_field.Y]], np.r_[y_step, rows[border_field.Y_STEP]]
    return variables, slacks, y, y_step


def barrier(fields, mu):
    """The primal-dual curvature and the slope of the barrier."""
    below, above = fields[w.BELOW], fields[w.ABOVE]
    return fields[w.Z_LOWER] / below + fields[w.Z_UPPER] / above, mu / above - mu / below


def dense_step(problem, variables, slacks, y, mu, added_stiffness):
    x, n, m = variables[w.X], problem.n, problem.m
    jacobian = sparse.coo_array((problem.jacobian(x), problem.jacobianstructure()), (m, n)).toarray()
    lower = sparse.coo_array((problem.hessian(x, y, 1.0), problem.hessianstructure()), (n, n)).toarray()
    stiffness, push = barrier(variables, mu)
    compliance, violation = np.zeros(m), problem.constraints(x) - slacks[w.X]
    unequal = problem.cl < problem.cu
    slack_stiffness, slack_push = barrier(slacks[:, unequal], mu)
    compliance[unequal] = 1.0 / slack_stiffness
    violation[unequal] += (slack_push - y[unequal]) / slack_stiffness
    hessian = lower + np.tril(lower, -1).T + np.diag(stiffness + added_stiffness)
    kkt = np.block([[hessian, jacobian.T], [jacobian, -np.diag(compliance)]])
    step = np.linalg.solve(kkt, -np.r_[problem.gradient(x) + jacobian.T @ y + push, violation])
    return step[:n], step[n:]


@pytest.mark.parametrize("case", CASES)
def test_a_step_solves_the_dense_newton_equations(case):
    options, formulation = CASES[case]
    forecast = home_day(STEPS, step_h=0.5, pv_kw=np.linspace(1, 6, STEPS))
    problem = iv.Problem(leaf_site(**options), forecast, initial_soc=0.6, end=iv.EndValue(0.3), **formulation)
    program, point = problem._program, empty_point(problem._program)
    scaled, stages = program.scaled, program.stages
    start_from(scaled, stages, COLD, point)
    work = load(scaled, stages, point, COLD_GAP)
    border = None if program.rows is None else load_border(program.rows, stages, work.state, point, 0.0)

    def iterate():
        work.progress[w.LAST_LENGTH] = 1.0  # After a short step, the Hessian would be made convex.
        work.scratch[:, LAST_CONVERTER] = (
            0.0  # After a leap across no load, the converter would be stiffened.
        )
        if border is None:
            driver._iterate_plain(scaled, stages, work, 1e-8, 1)
        else:
            driver._iterate_linked(scaled, stages, work, border, 1e-8, 1)

    iterate()
    variables, slacks, y, _ = snapshot(problem, work, border)
    iterate()
    moved, _, _, y_step = snapshot(problem, work, border)

    added = np.full(problem.n, 0.0 if border is None else TUNING.link_stiffness)
    added[problem._structure.column_of[ix.SOC]] = 0.0
    x_dense, y_dense = dense_step(problem, variables, slacks, y, work.progress[w.MU], added)
    assert np.abs(x_dense).max() > 0.01
    assert moved[w.STEP] == pytest.approx(x_dense, abs=1e-7)
    assert y_step == pytest.approx(y_dense, abs=1e-7)

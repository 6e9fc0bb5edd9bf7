"""The cell over one step, with hand-written derivatives.

Each equation is a function of the SOC at the start (s), the SOC at the end (e) and the cell's power (p).
`rate` is the power that would move the SOC by 1 in this step at nominal voltage.
"""

from typing import NamedTuple

from ivqnlp._support.jit import inline, inner
from ivqnlp.physics.scaled_site import ScaledSite
from ivqnlp.splines.evaluation import surface_and_integral_at, surface_at


class Term(NamedTuple):
    """A value with its first and second derivatives."""

    value: float
    s: float
    e: float
    p: float
    ss: float
    se: float
    sp: float
    ee: float
    ep: float
    pp: float


class CellStep(NamedTuple):
    balance: Term  # the mean power that the change in charge gives, less p: zero in a plan
    voltage: Term
    start_current: Term
    end_current: Term


@inline
def held_power_step(scaled: ScaledSite, rate: float, s: float, e: float, p: float) -> CellStep:
    """The safe scheme: exact for a power that is held through the step.

    Voltage falls through a discharge and rises through a charge. So voltage is at its worst at the end,
    as is discharge current, while charge current is at its worst at the start.
    """
    v0, w0 = surface_and_integral_at(scaled.surface, s, p)
    v1, w1 = surface_and_integral_at(scaled.surface, e, p)
    # rate · ∫ v(q, p) dq from e to s, less p
    balance = Term(
        rate * (w0.value - w1.value) - p,
        rate * w0.dx,
        -rate * w1.dx,
        rate * (w0.dy - w1.dy) - 1.0,
        rate * w0.dxx,
        0.0,
        rate * w0.dxy,
        -rate * w1.dxx,
        -rate * w1.dxy,
        rate * (w0.dyy - w1.dyy),
    )
    # v(e, p)
    voltage = Term(v1.value, 0.0, v1.dx, v1.dy, 0.0, 0.0, 0.0, v1.dxx, v1.dxy, v1.dyy)
    # p + I·v(s, p) ≥ 0 keeps the charge current under I
    i = scaled.max_charge_current
    start = Term(
        p + i * v0.value, i * v0.dx, 0.0, 1.0 + i * v0.dy, i * v0.dxx, 0.0, i * v0.dxy, 0.0, 0.0, i * v0.dyy
    )
    # p - I·v(e, p) ≤ 0 keeps the discharge current under I
    i = -scaled.max_discharge_current
    end = Term(
        p + i * v1.value, 0.0, i * v1.dx, 1.0 + i * v1.dy, 0.0, 0.0, 0.0, i * v1.dxx, i * v1.dxy, i * v1.dyy
    )
    return CellStep(balance, voltage, start, end)


@inline
def one_point_step(scaled: ScaledSite, rate: float, s: float, e: float, p: float) -> CellStep:
    """The paper's rules: one current for the step, and the voltage at one point, θ of the way through."""
    late, early = scaled.theta, 1.0 - scaled.theta
    i = rate * (s - e)
    current = Term(i, rate, -rate, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    # v = f(early·s + late·e, i)
    f = surface_at(scaled.surface, early * s + late * e, i)
    f_qi, f_ii = rate * f.dxy, rate * rate * f.dyy
    v = Term(
        f.value,
        early * f.dx + rate * f.dy,
        late * f.dx - rate * f.dy,
        0.0,
        early * early * f.dxx + 2.0 * early * f_qi + f_ii,
        early * late * f.dxx + (late - early) * f_qi - f_ii,
        0.0,
        late * late * f.dxx - 2.0 * late * f_qi + f_ii,
        0.0,
        0.0,
    )
    # i·v - p
    balance = Term(
        i * v.value - p,
        i * v.s + rate * v.value,
        i * v.e - rate * v.value,
        -1.0,
        i * v.ss + 2.0 * rate * v.s,
        i * v.se + rate * (v.e - v.s),
        0.0,
        i * v.ee - 2.0 * rate * v.e,
        0.0,
        0.0,
    )
    return CellStep(balance, v, current, current)


@inline
def cell_step(scaled: ScaledSite, rate: float, s: float, e: float, p: float) -> CellStep:
    if scaled.holds_power:
        return held_power_step(scaled, rate, s, e, p)
    return one_point_step(scaled, rate, s, e, p)


@inner
def step_between(scaled: ScaledSite, rate: float, s: float, e: float) -> tuple[float, float, float, float]:
    """The terminal power that moves the SOC from s to e, and the values of the three limits there."""
    p = rate * (s - e)
    for _ in range(12):
        step = cell_step(scaled, rate, s, e, p)
        change = step.balance.value / step.balance.p
        p -= change
        if abs(change) < 1e-10 or not scaled.holds_power:
            break
    terminal = p / (scaled.out_factor if p > 0.0 else scaled.in_factor)
    return terminal, step.voltage.value, step.start_current.value, step.end_current.value


@inline
def cell_power(scaled: ScaledSite, power_out: float, power_in: float) -> float:
    """The power behind the PE model's fixed losses (eq. 1); the terminal power for IVQ."""
    return scaled.out_factor * power_out - scaled.in_factor * power_in

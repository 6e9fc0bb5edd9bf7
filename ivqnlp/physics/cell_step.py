"""The cell over one step, with hand-written derivatives.

Each equation is a function of the SOC at the start (s), the SOC at the end (e) and the cell's power (p).
"""

from typing import NamedTuple

from ivqnlp._support.jit import inline, inner
from ivqnlp.physics.scaled_site import FAR, ScaledSite
from ivqnlp.splines.evaluation import SurfacePoint, surface_and_integral_at, surface_at


class Pace(NamedTuple):
    """How a step's length enters its equations."""

    rate: float  # This power would move the SOC by 1 in the step, at nominal voltage.
    leak: float  # Self-discharge is a current of leak·(s + e).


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
    balance: Term  # The mean power that the change in charge gives, less p, is zero in a plan.
    voltage: Term
    start_current: Term
    end_current: Term


@inline
def _less_leak(t: Term, leak: float, s: float, e: float, v0: SurfacePoint, v1: SurfacePoint) -> Term:
    """Subtract the power of self-discharge, leak·(s·v(s, p) + e·v(e, p))."""
    return Term(
        t.value - leak * (s * v0.value + e * v1.value),
        t.s - leak * (v0.value + s * v0.dx),
        t.e - leak * (v1.value + e * v1.dx),
        t.p - leak * (s * v0.dy + e * v1.dy),
        t.ss - leak * (2.0 * v0.dx + s * v0.dxx),
        t.se,
        t.sp - leak * (v0.dy + s * v0.dxy),
        t.ee - leak * (2.0 * v1.dx + e * v1.dxx),
        t.ep - leak * (v1.dy + e * v1.dxy),
        t.pp - leak * (s * v0.dyy + e * v1.dyy),
    )


@inline
def terminal_current(pace: Pace, s: float, e: float) -> float:
    """The step's mean current: all the charge that it loses, but for what leaks."""
    return pace.rate * (s - e) - pace.leak * (s + e)


@inline
def resting_soc(pace: Pace, s: float) -> float:
    """Where a step ends with no current at the terminals. Only self-discharge makes that differ from s."""
    return s if pace.leak == 0.0 else s * (pace.rate - pace.leak) / (pace.rate + pace.leak)


@inline
def held_power_step(scaled: ScaledSite, pace: Pace, s: float, e: float, p: float) -> CellStep:
    """The safe scheme: exact for a power that is held through the step.

    Voltage falls through a discharge and rises through a charge. So voltage is at its worst at the end,
    as is discharge current, while charge current is at its worst at the start.
    """
    rate = pace.rate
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
    if scaled.leak_per_h > 0.0:
        balance = _less_leak(balance, pace.leak, s, e, v0, v1)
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
def one_point_step(scaled: ScaledSite, pace: Pace, s: float, e: float, p: float) -> CellStep:
    """The paper's rules: one current for the step, and the voltage at one point, θ of the way through."""
    late, early = scaled.theta, 1.0 - scaled.theta
    i, i_s, i_e = terminal_current(pace, s, e), pace.rate - pace.leak, -(pace.rate + pace.leak)
    current = Term(i, i_s, i_e, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    # v = f(early·s + late·e, i)
    f = surface_at(scaled.surface, early * s + late * e, i)
    f_qs, f_is = early * f.dxx + i_s * f.dxy, early * f.dxy + i_s * f.dyy
    v = Term(
        f.value,
        early * f.dx + i_s * f.dy,
        late * f.dx + i_e * f.dy,
        0.0,
        early * f_qs + i_s * f_is,
        late * f_qs + i_e * f_is,
        0.0,
        late * late * f.dxx + i_e * (2.0 * late * f.dxy + i_e * f.dyy),
        0.0,
        0.0,
    )
    # i·v - p
    balance = Term(
        i * v.value - p,
        i * v.s + i_s * v.value,
        i * v.e + i_e * v.value,
        -1.0,
        i * v.ss + 2.0 * i_s * v.s,
        i * v.se + i_s * v.e + i_e * v.s,
        0.0,
        i * v.ee + 2.0 * i_e * v.e,
        0.0,
        0.0,
    )
    return CellStep(balance, v, current, current)


@inner
def cell_step(scaled: ScaledSite, pace: Pace, s: float, e: float, p: float) -> CellStep:
    if scaled.holds_power:
        return held_power_step(scaled, pace, s, e, p)
    return one_point_step(scaled, pace, s, e, p)


@inner
def step_between(scaled: ScaledSite, pace: Pace, s: float, e: float) -> tuple[float, float, float, float]:
    """The terminal power that moves the SOC from s to e, and the values of the three limits there."""
    p = terminal_current(pace, s, e)
    for _ in range(12):
        step = cell_step(scaled, pace, s, e, p)
        change = step.balance.value / step.balance.p
        p -= change
        if abs(change) < 1e-10 or not scaled.holds_power:
            break
    terminal = p / (scaled.out_factor if p > 0.0 else scaled.in_factor)
    return terminal, step.voltage.value, step.start_current.value, step.end_current.value


@inline
def cell_limits(scaled: ScaledSite) -> tuple[tuple[float, float], ...]:
    """The lowest and the highest value of a step's voltage, start current and end current, in that order."""
    if scaled.is_bucket:
        return (-FAR, FAR), (-FAR, FAR), (-FAR, FAR)
    voltage = scaled.min_voltage, scaled.max_voltage
    if scaled.holds_power:
        return voltage, (0.0, FAR), (-FAR, 0.0)
    return voltage, (-scaled.max_charge_current, scaled.max_discharge_current), (-FAR, FAR)


@inline
def cell_power(scaled: ScaledSite, power_out: float, power_in: float) -> float:
    """The power behind the PE model's fixed losses (eq. 1); the terminal power for IVQ."""
    return scaled.out_factor * power_out - scaled.in_factor * power_in

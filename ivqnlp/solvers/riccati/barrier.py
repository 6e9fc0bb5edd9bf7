"""The logarithmic barrier on the bounds: loops along one slot, which compile to SIMD."""

from ivqnlp._jit import vectorised
from ivqnlp._typing import Floats
from ivqnlp.nlp.start import slacks


@vectorised
def linearise(
    j: int,
    mu: float,
    x: Floats,
    lower: Floats,
    upper: Floats,
    z_lower: Floats,
    z_upper: Floats,
    gradient: Floats,
    stiffness: Floats,
    compliance: Floats,
    force: Floats,
) -> None:
    """The barrier problem's curvature and gradient along slot j."""
    for k in range(x.shape[1]):
        below, above = slacks(x[j, k], lower[j, k], upper[j, k])
        product = below * above
        pressure = z_lower[j, k] * above + z_upper[j, k] * below
        inverse = 1.0 / (product * pressure)  # one division serves all three
        stiffness[j, k] = pressure * pressure * inverse
        compliance[j, k] = product * product * inverse if lower[j, k] < upper[j, k] else 0.0
        force[j, k] = gradient[j, k] + mu * (below - above) * pressure * inverse


@vectorised
def approach(
    j: int,
    mu: float,
    x: Floats,
    lower: Floats,
    upper: Floats,
    z_lower: Floats,
    z_upper: Floats,
    cost: Floats,
    dx: Floats,
) -> tuple[float, float, float, float]:
    """For a whole Newton step: the largest share of a slack and of a multiplier that it uses up,
    and its change in the cost and in the sum of the slacks' logarithms, to first order."""
    primal, dual, cost_slope, log_slope = 0.0, 0.0, 0.0, 0.0
    for k in range(x.shape[1]):
        below, above = slacks(x[j, k], lower[j, k], upper[j, k])
        pair_lower, pair_upper = below * z_lower[j, k], above * z_upper[j, k]
        inverse = 1.0 / (pair_lower * pair_upper)
        per_lower, per_upper = pair_upper * inverse, pair_lower * inverse
        toward_lower = -dx[j, k] * z_lower[j, k] * per_lower
        toward_upper = dx[j, k] * z_upper[j, k] * per_upper
        share = toward_lower if toward_lower > toward_upper else toward_upper
        primal = share if share > primal else primal
        a, b = 1.0 - toward_lower - mu * per_lower, 1.0 - toward_upper - mu * per_upper
        share = a if a > b else b
        dual = share if share > dual else dual
        cost_slope += cost[j, k] * dx[j, k]
        log_slope -= toward_lower + toward_upper
    return primal, dual, cost_slope, log_slope


@vectorised
def try_step(
    j: int, length: float, x: Floats, lower: Floats, upper: Floats, dx: Floats, trial: Floats, ratio: Floats
) -> None:
    """Write the trial point, and multiply `ratio` by the change in its slacks."""
    for k in range(x.shape[1]):
        moved = x[j, k] + length * dx[j, k]
        below, above = slacks(x[j, k], lower[j, k], upper[j, k])
        new_below, new_above = slacks(moved, lower[j, k], upper[j, k])
        trial[j, k] = moved
        ratio[k] *= (new_below * new_above) / (below * above)


@vectorised
def take_step(
    j: int,
    mu: float,
    dual_length: float,
    x: Floats,
    lower: Floats,
    upper: Floats,
    z_lower: Floats,
    z_upper: Floats,
    dx: Floats,
    trial: Floats,
) -> None:
    for k in range(x.shape[1]):
        below, above = slacks(x[j, k], lower[j, k], upper[j, k])
        inverse = dual_length / (below * above)
        z_lower[j, k] += (mu - z_lower[j, k] * (below + dx[j, k])) * above * inverse
        z_upper[j, k] += (mu - z_upper[j, k] * (above - dx[j, k])) * below * inverse
        x[j, k] = trial[j, k]


@vectorised
def optimality(
    j: int, x: Floats, lower: Floats, upper: Floats, z_lower: Floats, z_upper: Floats, gradient: Floats
) -> tuple[float, float, float]:
    """The largest gradient of the Lagrangian, and the largest and the mean of slack times multiplier."""
    stationarity, largest, total = 0.0, 0.0, 0.0
    for k in range(x.shape[1]):
        below, above = slacks(x[j, k], lower[j, k], upper[j, k])
        error = abs(gradient[j, k] - z_lower[j, k] + z_upper[j, k]) if lower[j, k] < upper[j, k] else 0.0
        stationarity = error if error > stationarity else stationarity
        a, b = below * z_lower[j, k], above * z_upper[j, k]
        pair = a if a > b else b
        largest = pair if pair > largest else largest
        total += a + b
    return stationarity, largest, total / (2 * x.shape[1])

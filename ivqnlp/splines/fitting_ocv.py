"""An open-circuit curve and a resistance as a surface that keeps its shape."""

import numpy as np

from ivqnlp._support.arrays import Floats
from ivqnlp.splines.bspline import basis, clamped
from ivqnlp.splines.least_squares import slope_coefficients, solve_constrained

_TOLERANCE_V = 1e-3
_MOST_PIECES = 32
_NARROWEST_PIECE = 1 / 256
_SAMPLES = np.linspace(0.0, 1.0, 513)
_GUIDE_WEIGHT = 0.01


def fit_ocv(soc: Floats, ocv: Floats, ohm: Floats, currents: Floats) -> tuple[Floats, Floats, Floats]:
    """Knots over SOC from 0 to 1, coefficients at each of two currents, and the error at each point.

    Pieces are halved until the points are met. A flat or straight curve takes one piece and is exact.
    """
    amps = abs(currents).max()
    values = np.c_[ocv, ohm * amps]
    where = np.r_[soc, _SAMPLES]
    wanted = np.vstack([values, _guide(soc, values)])
    weights = np.r_[np.ones(len(soc)), np.full(len(_SAMPLES), _GUIDE_WEIGHT)]
    tolerance = _TOLERANCE_V + _scatter(ocv)
    breaks = np.array([0.0, 1.0])
    while True:
        knots = clamped(breaks)
        rows = basis(knots, where)
        coefficients = _fit(knots, weights[:, None] * rows, weights[:, None] * wanted, currents / amps)
        error = abs(rows @ coefficients - wanted).sum(axis=1)
        piece = np.clip(np.searchsorted(breaks, where) - 1, 0, len(breaks) - 2)
        worst = np.zeros(len(breaks) - 1)
        np.maximum.at(worst, piece, error * np.maximum(weights, 0.1))
        worst[np.diff(breaks) <= _NARROWEST_PIECE] = 0.0
        if worst.max() <= tolerance or len(worst) >= _MOST_PIECES:
            return knots, coefficients[:, :1] - coefficients[:, 1:] * currents / amps, error[: len(soc)]
        squares = np.bincount(piece, (weights * error) ** 2, len(worst))
        split = np.where(worst > tolerance, squares, 0.0).argmax()
        breaks = np.insert(breaks, split + 1, breaks[split : split + 2].mean())


def _scatter(ocv: Floats) -> float:
    """How far noise takes the points of a densely logged curve: about four standard deviations."""
    return 2.5 * float(np.median(abs(np.diff(ocv, 2)))) if len(ocv) > 200 else 0.0


def _guide(soc: Floats, values: Floats) -> Floats:
    """What the curves should do between the points, and beyond them: no overshoot, then a straight line."""
    from scipy.interpolate import PchipInterpolator

    inside = np.clip(_SAMPLES, soc[0], soc[-1])
    guide = PchipInterpolator(soc, values)(inside)
    slopes = np.maximum(np.diff(values[:, 0]) / np.diff(soc), 0.0)
    guide[:, 0] += (_SAMPLES - inside) * np.where(inside > _SAMPLES, slopes[0], slopes[-1])
    return guide


def _fit(knots: Floats, rows: Floats, wanted: Floats, currents: Floats) -> Floats:
    """Coefficients of the open-circuit voltage and of the drop, so that voltage rises at both currents."""
    priority = np.array([1.0, 0.1])  # where the shape forces a change, the resistance gives way first
    count = rows.shape[1]
    rising = np.kron(np.c_[np.ones(2), -currents], slope_coefficients(knots))
    resisting = np.kron([0.0, 1.0], np.eye(count))
    least_drop = 0.5 * (wanted[:, 1] / rows.sum(axis=1)).min()
    solution = solve_constrained(
        np.kron(np.diag(priority), rows),
        (wanted * priority).T.ravel(),
        np.vstack([rising, resisting]),
        np.r_[np.zeros(len(rising)), np.full(count, least_drop)],
    )
    return solution.reshape(2, count).T

"""The step in the rows' multipliers, by a Kalman filter forward and its adjoint back.

That step solves (A·K⁻¹·Aᵀ + C)·dy = b, where A holds the rows, K is the KKT matrix without them, and C has
their slacks' compliances. K⁻¹ is the covariance of a process that the sweep back has left behind, and a row
is a noisy observation of it. So the filter is an LDLᵀ factorisation of that dense matrix, in linear time.
"""

import math

from numba import uintp

from ivqnlp._support.arrays import Floats
from ivqnlp._support.jit import inline, inner
from ivqnlp._support.lanes import WIDTH, Lanes, get, lanes, larger, put, read, splat, total, write
from ivqnlp.physics.links.terms import END_SOC
from ivqnlp.solvers.riccati.border import arrays as b
from ivqnlp.solvers.riccati.border.arrays import Border
from ivqnlp.solvers.riccati.stage import response as r
from ivqnlp.solvers.riccati.tuning import TUNING

# `registers` is [row, chunk, lane]. These rows come first, and then one of the covariance for each register.
# PER_START, OFFSET and the rows of the sources say what each register gains in the coming step.
MEAN, PER_START, OFFSET, FIRST_SOURCE = range(4)
COVARIANCE = FIRST_SOURCE + r.SOURCES


@inline
def _one(registers: Floats, row: int, register: int) -> float:
    return read(registers, row * WIDTH * registers.shape[1] + register)


@inline
def _only(register: int, chunk: int) -> Lanes:
    """1 in a register's lane and 0 in the others. Whole vectors are faster to store than single lanes."""
    return larger(1.0 - abs(lanes(0.0, 1.0, 2.0, 3.0) - float(register - WIDTH * chunk)), 0.0)


@inline
def _response(border: Border, step: int, field: int) -> float:
    return read(border.response, ((step >> 2) * r.RESPONSE_FIELDS + field) * WIDTH + (step & 3))


@inline
def _weigh(border: Border, register: int, step: int, quantity: int, weight: float) -> None:
    registers, chunk, first = border.registers, register >> 2, quantity * r.QUANTITY_FIELDS
    weights = weight * _only(register, chunk)
    for row, field in ((PER_START, r.PER_START), (OFFSET, r.OFFSET)):
        put(
            registers,
            row,
            chunk,
            get(registers, row, chunk) + weights * _response(border, step, first + field),
        )
    for n in range(r.SOURCES):
        loading = _response(border, step, first + r.FIRST_SOURCE + n)
        put(registers, FIRST_SOURCE + n, chunk, get(registers, FIRST_SOURCE + n, chunk) + weights * loading)


@inline
def _cross(border: Border, step: int, kept: int) -> None:
    """Register 0 goes from the step's start to its end, and the open rows gain what they weigh."""
    registers, size, chunks = border.registers, len(border.registers) - COVARIANCE, border.registers.shape[1]
    _weigh(border, 0, step, END_SOC, 1.0)
    start_mean, start_variance = _one(registers, MEAN, 0), _one(registers, COVARIANCE, 0)
    variances = (
        _response(border, step, r.VARIANCES),
        _response(border, step, r.VARIANCES + 1),
        _response(border, step, r.VARIANCES + 2),
        _response(border, step, r.VARIANCES + 3),
    )
    # The first row goes last, as the others need it unchanged.
    for i in range(size - 1, -1, -1):
        gain, with_start = _one(registers, PER_START, i), _one(registers, COVARIANCE, i)
        loadings = (
            _one(registers, FIRST_SOURCE, i),
            _one(registers, FIRST_SOURCE + 1, i),
            _one(registers, FIRST_SOURCE + 2, i),
            _one(registers, FIRST_SOURCE + 3, i),
        )
        is_weighed = i == 0 or loadings[0] != 0.0 or loadings[3] != 0.0
        stays = 1.0 if i else 0.0
        for chunk in range(chunks):
            row = get(registers, COVARIANCE + i, chunk)
            if is_weighed:
                row = stays * row + gain * get(registers, COVARIANCE, chunk)
            if chunk == 0:
                row *= lanes(0.0, 1.0, 1.0, 1.0)
            row += (stays * with_start + gain * start_variance) * get(registers, PER_START, chunk)
            for n in range(r.SOURCES if is_weighed else 0):
                row += loadings[n] * variances[n] * get(registers, FIRST_SOURCE + n, chunk)
            put(registers, COVARIANCE + i, chunk, row)
    for chunk in range(chunks):
        gains = get(registers, PER_START, chunk)
        mean = get(registers, MEAN, chunk) * (1.0 - _only(0, chunk))
        put(registers, MEAN, chunk, mean + start_mean * gains + get(registers, OFFSET, chunk))
        put(border.record, kept, chunk, gains)
        for n in range(PER_START, COVARIANCE):
            put(registers, n, chunk, 0.0)


@inline
def _add(registers: Floats, register: int, other: int, weight: float) -> None:
    chunk = register >> 2
    for n in range(registers.shape[1]):
        row = get(registers, COVARIANCE + register, n) + weight * get(registers, COVARIANCE + other, n)
        put(registers, COVARIANCE + register, n, row)
    weights = weight * _only(register, chunk)
    put(registers, MEAN, chunk, get(registers, MEAN, chunk) + _one(registers, MEAN, other) * weights)
    for n in range(COVARIANCE, len(registers)):
        put(registers, n, chunk, get(registers, n, chunk) + _one(registers, n, other) * weights)


@inline
def _forget(registers: Floats, register: int) -> None:
    chunk = register >> 2
    others = 1.0 - _only(register, chunk)
    put(registers, MEAN, chunk, get(registers, MEAN, chunk) * others)
    for n in range(COVARIANCE, len(registers)):
        put(registers, n, chunk, get(registers, n, chunk) * others)
    for n in range(registers.shape[1]):
        put(registers, COVARIANCE + register, n, 0.0)


@inline
def _observe(border: Border, register: int, item: int, kept: int, least_variance: float) -> bool:
    """Condition on the linearised row: its sum's step plus its residual is its slack's step.

    Returns whether the row's pivot is negative.
    """
    registers, items = border.registers, border.items
    variance = max(_one(registers, COVARIANCE + register, register), least_variance) + read(
        items, item + WIDTH * b.VARIANCE
    )
    per_variance = 1.0 / (variance + TUNING.least_row_variance)
    surprise = (
        _one(registers, MEAN, register)
        + read(items, item + WIDTH * b.RESIDUAL)
        - read(items, item + WIDTH * b.MEAN)
    )
    write(items, item + WIDTH * b.Y_STEP, surprise * per_variance)
    # The row's own register is cleared on the way, but its covariances only once all have been read.
    for chunk in range(registers.shape[1]):
        others = 1.0 - _only(register, chunk)
        gains = get(registers, COVARIANCE + register, chunk) * per_variance
        put(border.record, kept, chunk, gains)
        put(registers, MEAN, chunk, (get(registers, MEAN, chunk) - surprise * gains) * others)
        for i in range(len(registers) - COVARIANCE):
            if i != register:
                row = (
                    get(registers, COVARIANCE + i, chunk) - _one(registers, COVARIANCE + register, i) * gains
                )
                put(registers, COVARIANCE + i, chunk, row * others)
    for chunk in range(registers.shape[1]):
        put(registers, COVARIANCE + register, chunk, 0.0)
    return per_variance < 0.0


@inner
def step_multipliers(border: Border, is_definite: bool) -> int:
    """Leave the step in each row's Y_STEP, and return the number of negative pivots.

    Where the sweep had none, a negative variance is only rounding.
    """
    least_variance = 0.0 if is_definite else -math.inf
    registers, items, operations = border.registers, border.items, border.operations
    for row in range(len(registers)):
        for chunk in range(registers.shape[1]):
            put(registers, row, chunk, 0.0)
    kept = step = negatives = 0
    for n in range(len(operations)):
        kind, register, operand = (
            operations[uintp(n), b.KIND],
            operations[uintp(n), b.REGISTER],
            operations[uintp(n), b.OPERAND],
        )
        if kind == b.WEIGH:
            step = operand >> 2
            _weigh(border, register, step, operand & 3, border.weights[uintp(n)])
        elif kind == b.CROSS:
            _cross(border, operand, kept)
            kept += 1
        elif kind == b.ADD:
            _add(registers, register, operand, border.weights[uintp(n)])
        elif kind == b.OBSERVE:
            negatives += _observe(border, register, operand, kept, least_variance)
            kept += 1
        elif kind == b.BIRTH:
            chunk, own = register >> 2, _only(register, register >> 2)
            put(
                registers,
                MEAN,
                chunk,
                get(registers, MEAN, chunk) + own * read(items, operand + WIDTH * b.MEAN),
            )
            put(registers, COVARIANCE + register, chunk, own * read(items, operand + WIDTH * b.VARIANCE))
        else:
            _forget(registers, register)
    _go_back(border, kept)
    return negatives


@inline
def _go_back(border: Border, kept: int) -> None:
    """The adjoint of a register is the pull of all later rows on it. It takes the place of the mean."""
    registers, items, operations, chunks = (
        border.registers,
        border.items,
        border.operations,
        border.registers.shape[1],
    )
    for chunk in range(chunks):
        put(registers, MEAN, chunk, 0.0)
    for n in range(len(operations) - 1, -1, -1):
        kind, register, operand = (
            operations[uintp(n), b.KIND],
            operations[uintp(n), b.REGISTER],
            operations[uintp(n), b.OPERAND],
        )
        if kind in (b.WEIGH, b.BIRTH):
            continue
        if kind == b.ADD:
            pull, chunk = border.weights[uintp(n)] * _one(registers, MEAN, register), operand >> 2
            put(registers, MEAN, chunk, get(registers, MEAN, chunk) + pull * _only(operand, chunk))
            continue
        chunk, own, pull = register >> 2, _only(register, register >> 2), 0.0
        if kind != b.CROSS:
            put(registers, MEAN, chunk, get(registers, MEAN, chunk) * (1.0 - own))
        if kind != b.FORGET:
            kept, pulls = kept - 1, splat(0.0)
            for other in range(chunks):
                pulls += get(border.record, kept, other) * get(registers, MEAN, other)
            pull = total(pulls)
        if kind == b.OBSERVE:
            pull = read(items, operand + WIDTH * b.Y_STEP) - pull
            write(items, operand + WIDTH * b.Y_STEP, pull)
        put(registers, MEAN, chunk, get(registers, MEAN, chunk) * (1.0 - own) + pull * own)

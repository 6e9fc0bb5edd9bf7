"""P A P' = L D L' by the frontal method, with 1×1 and 2×2 threshold pivots.

Columns are added in order to a small dense front. A node whose column is in is ready, and is eliminated as
soon as it gives a stable pivot, alone or with another ready node. The number that may wait is capped, which
bounds the front and so keeps the work linear in the size.
"""

from typing import Any, NamedTuple

import numba

from ivqnlp._support.arrays import Floats, Ints
from ivqnlp._support.jit import hot_kernel, inline, inner
from ivqnlp.solvers.ipopt.linear.frontal.ordering import Groups

uint32: Any = numba.uint32  # Numba checks a signed index for being negative, but not an unsigned one.
SINGULAR, OUT_OF_ROOM = -1, -2
VACANT = -1
_CANCELLED = 1e-14  # A difference smaller than this share of its terms is rounding error, and is set to 0.
_NEGLIGIBLE = 1e-150  # Smaller entries are dropped before they turn subnormal, which slows arithmetic.


class Front(NamedTuple):
    matrix: Floats  # [slot, slot], symmetric; zero in vacant slots
    node: Ints  # the node that each slot holds, or VACANT
    slot: Ints  # the slot that holds each node, or VACANT
    ready: Ints  # the slots whose nodes have all their entries, and so may be pivots
    touched: Ints  # the slots that the pivot updates
    most_waiting: int


class Factors(NamedTuple):
    """Column p of L belongs to node pivot[p], and has the entries from start[p] to start[p + 1]."""

    pivot: Ints
    start: Ints
    node: Ints
    value: Floats
    inverse: Floats  # the diagonal of 1 / D
    coupling: Floats  # the entry of 1 / D between p and p + 1


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b


@inline
def _add(matrix: Floats, i: int, j: int, term: float) -> None:
    total = matrix[i, j] + term
    # An exact zero lets dependent rows show as singular, rather than as a pivot of either sign.
    matrix[i, j] = matrix[j, i] = 0.0 if abs(total) < _CANCELLED * abs(term) + _NEGLIGIBLE else total


@inline
def _largest_beside(front: Front, top: int, s: int, t: int) -> float:
    """The largest entry of row s outside the pivot's columns."""
    largest = 0.0
    for j in range(top):
        largest = _larger(abs(front.matrix[s, j]) if (j != s) & (j != t) else 0.0, largest)
    return largest


@inline
def _pair_quality(front: Front, top: int, s: int, t: int) -> float:
    """One over the largest multiplier that the 2×2 pivot would put in L."""
    a, b, c = front.matrix[s, s], front.matrix[s, t], front.matrix[t, t]
    determinant = abs(a * c - b * b)
    if not determinant > 0.5 * b * b:
        return 0.0
    beside_s, beside_t = _largest_beside(front, top, s, t), _largest_beside(front, top, t, s)
    return determinant / _larger(abs(c) * beside_s + abs(b) * beside_t, abs(b) * beside_s + abs(a) * beside_t)


@inline
def _choose(front: Front, top: int, waiting: int, threshold: float) -> tuple[int, int, float]:
    """The first stable pivot or else the best, as two slots (equal for 1×1) and its quality."""
    best_s, best_t, best = 0, 0, 0.0
    for candidate in range(waiting - 1, -1, -1):
        s = front.ready[candidate]
        quality = abs(front.matrix[s, s]) / _largest_beside(front, top, s, s)
        if quality > best:
            best_s, best_t, best = s, s, quality
        if best < threshold:
            t, link = s, 0.0
            for other in range(waiting):
                j = front.ready[other]
                if j != s and abs(front.matrix[s, j]) > link:
                    t, link = j, abs(front.matrix[s, j])
            quality = _pair_quality(front, top, s, t) if t != s else 0.0
            if quality > best:
                best_s, best_t, best = s, t, quality
        if best >= threshold:
            break
    return uint32(best_s), uint32(best_t), best


@inline
def _gather(front: Front, top: int, s: int, t: int) -> int:
    """List in `touched` the slots that meet the pivot, and count them."""
    count = uint32(0)
    for j in range(top):
        front.touched[count] = j
        count += uint32((j != s) & (j != t) & ((front.matrix[s, j] != 0.0) | (front.matrix[t, j] != 0.0)))
    return count


@inline
def _vacate(front: Front, count: int, s: int) -> None:
    for a in range(count):
        front.matrix[s, front.touched[a]] = front.matrix[front.touched[a], s] = 0.0
    front.matrix[s, s] = 0.0
    front.slot[uint32(front.node[s])] = VACANT
    front.node[s] = VACANT


@inline
def _eliminate_one(front: Front, factors: Factors, count: int, done: int, s: int) -> int:
    """Store the pivot's column of L and update the gathered slots. Gives 1 if it is negative."""
    matrix, touched = front.matrix, front.touched
    first = factors.start[done]
    inverse = 1.0 / matrix[s, s]
    factors.pivot[done], factors.start[done + 1] = front.node[s], first + count
    factors.inverse[done], factors.coupling[done] = inverse, 0.0
    for a in range(count):
        i = touched[a]
        multiplier = inverse * matrix[s, i]
        factors.node[first + a], factors.value[first + a] = front.node[i], multiplier
        for b in range(a + uint32(1)):
            _add(matrix, i, touched[b], -multiplier * matrix[s, touched[b]])
    _vacate(front, count, s)
    return 1 if inverse < 0.0 else 0


@inline
def _eliminate_pair(front: Front, factors: Factors, top: int, done: int, s: int, t: int) -> int:
    """Likewise for a 2×2 pivot, which has two columns. Gives its number of negative eigenvalues."""
    matrix, touched = front.matrix, front.touched
    count, first = _gather(front, top, s, t), factors.start[done]
    second = first + count
    determinant = matrix[s, s] * matrix[t, t] - matrix[s, t] * matrix[s, t]
    ss, st, tt = matrix[t, t] / determinant, -matrix[s, t] / determinant, matrix[s, s] / determinant
    factors.pivot[done], factors.pivot[done + 1] = front.node[s], front.node[t]
    factors.start[done + 1], factors.start[done + 2] = second, second + count
    factors.inverse[done], factors.inverse[done + 1] = ss, tt
    factors.coupling[done], factors.coupling[done + 1] = st, 0.0
    for a in range(count):
        i = touched[a]
        by_s = ss * matrix[s, i] + st * matrix[t, i]
        by_t = st * matrix[s, i] + tt * matrix[t, i]
        factors.node[first + a] = factors.node[second + a] = front.node[i]
        factors.value[first + a], factors.value[second + a] = by_s, by_t
        for b in range(a + uint32(1)):
            j = touched[b]
            _add(matrix, i, j, -(by_s * matrix[s, j] + by_t * matrix[t, j]))
    matrix[s, t] = matrix[t, s] = 0.0
    _vacate(front, count, s)
    _vacate(front, count, t)
    return 1 if determinant < 0.0 else 2 if ss < 0.0 else 0


@inline
def _slot_of(front: Front, node: int) -> int:
    slot = front.slot[node] + 0
    if slot == VACANT:
        slot = 0
        while front.node[slot] != VACANT:
            slot += 1
        front.node[slot] = node
        front.slot[node] = slot
    return uint32(slot)


@inner
def _factorise(
    order: Ints, columns: Groups, values: Floats, threshold: float, front: Front, out: Factors
) -> int:
    size = len(order)
    top = waiting = done = negative = size - size  # typed as integers, not as the literal 0
    for step in range(size):
        own = _slot_of(front, order[step])
        top = own + 1 if own >= top else top
        for entry in range(columns.start[step], columns.start[step + 1]):
            other = _slot_of(front, columns.node[entry])
            top = other + 1 if other >= top else top
            _add(front.matrix, own, other, values[columns.source[entry]])

        count = _gather(
            front, top, own, own
        )  # the usual case first: the new node is a stable pivot by itself
        largest = 0.0
        for a in range(count):
            largest = _larger(abs(front.matrix[own, front.touched[a]]), largest)
        if abs(front.matrix[own, own]) > threshold * largest and out.start[done] + top <= len(out.value):
            negative += _eliminate_one(front, out, count, done, own)
            done += 1
        else:
            front.ready[waiting] = own
            waiting += 1

        while waiting > 0:
            s, t, quality = _choose(front, top, waiting, threshold)
            if quality < threshold and waiting <= front.most_waiting and step < size - 1:
                break
            if quality == 0.0:
                # The ready nodes meet in a zero block, and outnumber the others that they touch.
                return SINGULAR
            if out.start[done] + 2 * top > len(out.value):
                return OUT_OF_ROOM
            if s == t:
                negative += _eliminate_one(front, out, _gather(front, top, s, s), done, s)
            else:
                negative += _eliminate_pair(front, out, top, done, s, t)
            kept = 0
            for place in range(waiting):
                front.ready[kept] = front.ready[place]
                kept += front.node[front.ready[place]] != VACANT
            done += waiting - kept
            waiting = kept
        while top > 0 and front.node[top - 1] == VACANT:
            top -= 1
    return negative


@hot_kernel
def factorise(
    order: Ints, columns: Groups, values: Floats, threshold: float, front: Front, out: Factors
) -> int:
    """Fill `out`, given an empty front. Gives the number of negative eigenvalues, SINGULAR or OUT_OF_ROOM."""
    return _factorise(order, columns, values, threshold, front, out)


@hot_kernel
def substitute(factors: Factors, x: Floats) -> None:
    """Overwrite the right-hand side `x` with the solution."""
    pivot, start, node, value, inverse, coupling = factors
    carried = 0.0
    for p in range(len(pivot)):
        known = x[pivot[p]]
        for entry in range(start[p], start[p + 1]):
            x[node[entry]] -= value[entry] * known
        x[pivot[p]] = inverse[p] * known + carried
        carried = coupling[p] * known
        if coupling[p] != 0.0:
            x[pivot[p]] += coupling[p] * x[pivot[p + 1]]
    for p in range(len(pivot) - 1, -1, -1):
        total = x[pivot[p]]
        for entry in range(start[p], start[p + 1]):
            total -= value[entry] * x[node[entry]]
        x[pivot[p]] = total

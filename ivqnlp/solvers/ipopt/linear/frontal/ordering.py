"""An elimination order that sweeps along the steps and keeps the front small.

The rows of the matrix are the nodes of a graph. The front is the set of nodes that touch an eliminated one.
Nodes go in their given order, which for our variables is by step. Any other node, such as a constraint, goes
as soon as all its neighbours are reached. So a hub, such as the peak of a demand charge, takes one place in
the front until the sweep has passed its neighbours, and adds no band. Any pattern gets a valid order, but
only one whose leading nodes run along a chain gets a narrow one.
"""

from typing import NamedTuple

import numpy as np

from ivqnlp._support.arrays import Ints
from ivqnlp._support.jit import hot_kernel, inner

_UNREACHED, _IN_FRONT, _ELIMINATED = 0, 1, 2
_PATIENCE = 12  # eliminations after which a node in the front is taken to be waiting for a hub
_LEAST_HUB_DEGREE = 8


class Groups(NamedTuple):
    """Group g holds the items from start[g] to start[g + 1]."""

    start: Ints
    node: Ints
    source: Ints  # where the item stood in the input


class Ordering(NamedTuple):
    order: Ints
    columns: Groups  # the matrix entries, each grouped under whichever of its nodes is eliminated first
    width: int  # the most nodes that the front holds at once
    fill: int  # a bound on the entries of L, if no pivot is delayed


class _Sweep(NamedTuple):
    state: Ints
    unreached: Ints  # how many neighbours of each node are yet to join the front, leaves such as slacks aside
    entered: Ints  # when each node joined the front
    front: Ints
    free: Ints  # a stack of nodes with no unreached neighbour, whose elimination costs nothing


def order_nodes(size: int, rows: Ints, columns: Ints) -> Ordering:
    """Order a symmetric pattern, given by one entry of each pair, from 0. Repeats are allowed."""
    rows, columns = rows.astype(np.uint32), columns.astype(np.uint32)
    apart = rows != columns
    ends = rows[apart], columns[apart]
    near, far = np.concatenate(ends), np.concatenate(ends[::-1])
    graph = _grouped(size, near, far)
    hub_degree = max(_LEAST_HUB_DEGREE, 2 * len(graph.node) // size)
    degree = graph.start[1:] - graph.start[:-1]
    state, unreached, entered, front = np.zeros((4, size), np.int32)
    unreached[:] = np.bincount(near, degree[far] > 1, size)
    sweep = _Sweep(state, unreached, entered, front, free=np.zeros(2 * size + 1, np.int32))
    # The largest hub is in the front from the start, since a sweep along the steps may never meet it.
    first = int(degree.argmax()) if degree.max() > hub_degree else 0
    order = np.empty(size, np.uint32)
    width, fill = _sweep(graph, sweep, first, hub_degree, order)

    position = np.empty(size, np.uint32)
    position[order] = np.arange(size)
    row_at, column_at = position[rows], position[columns]
    later = np.where(row_at > column_at, rows, columns)
    return Ordering(order, _grouped(size, np.minimum(row_at, column_at), later), width, fill)


def _grouped(size: int, keys: Ints, nodes: Ints) -> Groups:
    groups = Groups(np.zeros(size + 2, np.uint32), np.empty_like(nodes), np.empty_like(nodes))
    _counting_sort(keys, nodes, groups)
    return groups._replace(start=groups.start[:-1])


@hot_kernel
def _counting_sort(keys: Ints, nodes: Ints, out: Groups) -> None:
    start, node, source = out
    for item in range(len(keys)):
        start[keys[item] + 2] += 1
    for key in range(2, len(start)):
        start[key] += start[key - 1]
    for item in range(len(keys)):
        place = start[keys[item] + 1]
        start[keys[item] + 1] += 1
        node[place] = nodes[item]
        source[place] = item


@inner
def _reach(graph: Groups, sweep: _Sweep, node: int, now: int, size: int, free: int) -> tuple[int, int]:
    """Bring a node into the front. Gives the new lengths of the front and of the free stack."""
    sweep.state[node] = _IN_FRONT
    sweep.entered[node] = now
    sweep.front[size] = node
    if graph.start[node + 1] - graph.start[node] == 1:
        return size + 1, free
    for edge in range(graph.start[node], graph.start[node + 1]):
        neighbour = graph.node[edge]
        sweep.unreached[neighbour] -= 1
        if sweep.unreached[neighbour] == 0:
            sweep.free[free] = neighbour
            free += 1
    return size + 1, free


@inner
def _left_behind(sweep: _Sweep, size: int, now: int) -> int:
    """A node that has long been in the front and would bring few others in, or -1."""
    for place in range(size):
        node = sweep.front[place]
        if now - sweep.entered[node] > _PATIENCE and sweep.unreached[node] <= 1 + size // 2:
            return node
    return -1


@hot_kernel
def _sweep(graph: Groups, sweep: _Sweep, first: int, hub_degree: int, order: Ints) -> tuple[int, int]:
    state, unreached, _, front, stack = sweep
    count = len(order)
    size = free = cursor = width = fill = now = count - count  # typed as integers, not as the literal 0
    size, free = _reach(graph, sweep, first, now, size, free)
    while now < count:
        if free > 0:
            free -= 1
            node = stack[free] + 0
            if state[node] == _ELIMINATED:
                continue
        else:
            node = _left_behind(sweep, size, now)
            while node < 0:
                if state[cursor] != _ELIMINATED and unreached[cursor] <= hub_degree:
                    node = cursor
                cursor += 1
                if cursor == count:  # only hubs are left
                    cursor, hub_degree = 0, 2 * hub_degree

        if state[node] == _UNREACHED:  # the nodes that this frees go before it
            stack[free] = node
            size, free = _reach(graph, sweep, node, now, size, free + 1)
            continue
        for edge in range(graph.start[node], graph.start[node + 1]):
            joining = graph.node[edge] + 0
            if state[joining] == _UNREACHED:
                size, free = _reach(graph, sweep, joining, now, size, free)
        width = size if size > width else width
        kept = 0
        for place in range(size):
            if front[place] != node:
                front[kept] = front[place]
                kept += 1
        size -= 1
        fill += size
        state[node] = _ELIMINATED
        order[now] = node
        now += 1
    return width, fill

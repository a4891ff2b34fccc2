"""The compiled steps of the multifrontal factorisation.

A front's panel has a row for each pivot dof, and its update is square. Only their upper triangles
count, which LAPACK sees as the lower ones of their transposes.
"""

import numpy as np

from rbfpde._typing import Array
from rbfpde.linalg import blas
from rbfpde.linalg.blas import LOWER, PLAIN, RIGHT, TRANSPOSED, at
from rbfpde.linalg.compiling import compiled, inner_loop

# A node joins its child's front while the zeros that this adds stay below such a share of the
# panel. Larger fronts run so much faster on BLAS.
_PADDING = 0.2


@compiled
def _postordered(starts: Array, neighbours: Array, order: Array) -> tuple[Array, Array]:
    """An equivalent order in which every subtree is consecutive, and each position's parent."""
    count = len(order)
    position = np.empty(count, np.int64)
    for k in range(count):
        position[order[k]] = k
    parents = np.full(count, -1)
    ancestors = np.full(count, -1)
    for k in range(count):
        for place in range(starts[order[k]], starts[order[k] + 1]):
            i = position[neighbours[place]]
            while 0 <= i < k:
                above = ancestors[i]
                ancestors[i] = k
                if above < 0:
                    parents[i] = k
                i = above
    subtrees = np.ones(count, np.int64)
    for k in range(count):
        if parents[k] >= 0:
            subtrees[parents[k]] += subtrees[k]
    # Each subtree takes the last free places of its parent's range; the roots share `free[-1]`.
    free = np.full(count + 1, count)
    new_order = np.empty(count, np.int64)
    new_parents = np.empty(count, np.int64)
    for k in range(count - 1, -1, -1):
        position[k] = free[k] = free[parents[k]] - 1
        free[parents[k]] -= subtrees[k]
        new_order[position[k]] = order[k]
        new_parents[position[k]] = position[parents[k]] if parents[k] >= 0 else -1
    return new_order, new_parents


@compiled
def _row_subtrees(
    graph: tuple[Array, ...], parents: Array, slots: Array, members: Array, counting: bool
) -> None:
    """Visit each entry of the factor below its diagonal: to count it in its column's slot, or to
    list it there, unless that slot is negative."""
    starts, neighbours, order, position = graph
    seen = np.full(len(order), -1)
    for k in range(len(order)):
        seen[k] = k
        for place in range(starts[order[k]], starts[order[k] + 1]):
            i = position[neighbours[place]]
            while i < k and seen[i] != k:
                seen[i] = k
                if slots[i] >= 0:
                    if not counting:
                        members[slots[i]] = order[k]
                    slots[i] += 1
                i = parents[i]


@compiled
def fronts(starts: Array, neighbours: Array, order: Array) -> tuple[Array, Array, Array, Array]:
    """The fields of an `Elimination`."""
    count = len(order)
    order, parents = _postordered(starts, neighbours, order)
    position = np.empty(count, np.int64)
    for k in range(count):
        position[order[k]] = k
    graph = starts, neighbours, order, position
    below = np.zeros(count, np.int64)
    _row_subtrees(graph, parents, below, below, True)
    front = np.zeros(count, np.int64)
    pivots = np.zeros(count, np.int64)
    lasts = np.zeros(count, np.int64)
    total, needed = 0, 0
    for k in range(count):
        joins = False
        if k and parents[k - 1] == k:
            own = pivots[total - 1] + 1
            joins = needed + below[k] + 1 >= (1 - _PADDING) * own * (below[k] + (own + 1) / 2)
        total += not joins
        needed = below[k] + 1 + needed * joins
        front[k] = total - 1
        pivots[total - 1] += 1
        lasts[total - 1] = k
    bounds = np.zeros(total + 1, np.int64)
    above = np.full(total, -1)
    slots = np.full(count, -1)
    for f in range(total):
        slots[lasts[f]] = bounds[f] + pivots[f]
        bounds[f + 1] = slots[lasts[f]] + below[lasts[f]]
        if parents[lasts[f]] >= 0:
            above[f] = front[parents[lasts[f]]]
    members = np.empty(bounds[total], np.int64)
    for k in range(count):
        members[slots[lasts[front[k]]] - 1 - lasts[front[k]] + k] = order[k]
    _row_subtrees(graph, parents, slots, members, False)
    return members, bounds, pivots[:total], above


@compiled
def stack_layout(parents: Array, rest: Array) -> tuple[Array, int]:
    """Where each front's update goes in one work array, and that array's length.

    Odd and even depths have a stack each, so that an update never lands on its children's.
    """
    odd = np.zeros(len(parents), np.int64)
    for f in range(len(parents) - 1, -1, -1):
        odd[f] = 1 - odd[parents[f]] if parents[f] >= 0 else 0
    offsets = np.zeros(len(parents), np.int64)
    children = np.zeros(len(parents) + 1, np.int64)
    tops = np.zeros(2, np.int64)
    peaks = np.zeros(2, np.int64)
    for f in range(len(parents)):
        offsets[f] = tops[odd[f]]
        tops[odd[f]] += rest[f] ** 2
        peaks[odd[f]] = max(peaks[odd[f]], tops[odd[f]])
        tops[1 - odd[f]] -= children[f]
        children[parents[f]] += rest[f] ** 2
    for f in range(len(parents)):
        offsets[f] += odd[f] * peaks[0]
    return offsets, peaks[0] + peaks[1]


@inner_loop
def _add_rows(
    matrix: tuple[Array, ...], node: int, sizes: Array, where: Array, panel: Array, width: int
) -> None:
    """Copy a pivot node's blocks into the panel, from its diagonal on."""
    starts, neighbours, offsets, stored, data = matrix
    for place in range(starts[node], starts[node + 1]):
        other = neighbours[place]
        if where[other] < where[node]:
            continue
        down, across = (stored[other], 1) if other >= node else (1, stored[node])
        for a in range(sizes[node]):
            target = panel[(where[node] + a) * width + where[other] :]
            source = data[offsets[place] + a * down :]
            for b in range(sizes[other]):
                target[b] = source[b * across]


@inner_loop
def _add_update(
    nodes: Array,
    sizes: Array,
    where: Array,
    update: Array,
    rows: tuple[int, int],
    target: Array,
    width: int,
    runs: Array,
) -> None:
    """Add those rows of a child's update that land within `rows` of the front. `target` starts at
    the diagonal entry of the first of those."""
    count = total = 0
    for node in nodes:  # runs of dofs that are consecutive in both: source, target, length
        if not count or runs[count - 1, 1] + runs[count - 1, 2] != where[node]:
            runs[count, 0], runs[count, 1], runs[count, 2] = total, where[node], 0
            count += 1
        runs[count - 1, 2] += sizes[node]
        total += sizes[node]
    first, last = rows
    for r in range(count):
        for a in range(max(first - runs[r, 1], 0), min(last - runs[r, 1], runs[r, 2])):
            for s in range(r, count):
                skip = a if s == r else 0
                source = update[(runs[r, 0] + a) * total + runs[s, 0] + skip :]
                line = target[(runs[r, 1] + a - first) * width + runs[s, 1] - first + skip :]
                for b in range(runs[s, 2] - skip):
                    line[b] += source[b]


@inner_loop
def _cholesky_step(panel: Array, own: int, rest: int, update: Array, info: Array) -> None:
    width = own + rest
    blas.dpotrf((LOWER, own, at(panel, 0), width, at(info, 0)))
    if info[0] or not rest:
        return
    blas.dtrsm(
        (
            RIGHT,
            LOWER,
            TRANSPOSED,
            PLAIN,
            rest,
            own,
            1.0,
            at(panel, 0),
            width,
            at(panel, own),
            width,
        )
    )
    blas.dsyrk((LOWER, PLAIN, rest, own, -1.0, at(panel, own), width, 0.0, at(update, 0), rest))


@compiled
def _pivoted_step(
    panel: Array, own: int, rest: int, update: Array, interchanges: Array, info: Array
) -> None:
    width = own + rest
    for a in range(own):
        for b in range(a):
            panel[a * width + b] = panel[b * width + a]
    factors = at(panel, 0), width, at(interchanges, 0)
    blas.dgetrf((own, own, *factors, at(info, 0)))
    if info[0] or not rest:
        return
    solved = np.empty((rest, own))
    for a in range(own):
        for b in range(rest):
            solved[b, a] = panel[a * width + own + b]
    blas.dgetrs((PLAIN, own, rest, *factors, at(solved, 0), own, at(info, 0)))
    product = -1.0, at(panel, own), width, at(solved, 0), own
    blas.dgemm((PLAIN, PLAIN, rest, rest, own, *product, 0.0, at(update, 0), rest))
    for a in range(own):
        for b in range(rest):
            panel[a * width + own + b] = solved[b, a]


@compiled
def eliminate(
    matrix: tuple[Array, ...],
    layout: tuple[Array, ...],
    dofs: Array,
    shift: Array,
    definite: bool,
    panels: Array,
    interchanges: Array,
    stack: Array,
) -> bool:
    """Fill the panels, front by front. The result is whether a pivot failed."""
    members, starts, pivots, parents, own, rest, sizes, stacked = layout
    where = np.full(len(sizes), -1)
    runs = np.empty((len(sizes), 3), np.int64)
    waiting = np.empty(len(parents), np.int64)
    info = np.zeros(1, np.int32)
    top = panel_start = dof_start = pivot_start = 0
    for f in range(len(parents)):
        nodes, width = members[starts[f] : starts[f + 1]], 0
        for node in nodes:
            where[node] = width
            width += sizes[node]
        panel, update = panels[panel_start:], stack[stacked[f] :]
        for node in nodes[: pivots[f]]:
            _add_rows(matrix, node, sizes, where, panel, width)
        for a in range(own[f]):
            panel[a * (width + 1)] += shift[dofs[dof_start + a]]
        first_child = top
        while first_child and parents[waiting[first_child - 1]] == f:
            first_child -= 1
        for child in waiting[first_child:top]:
            passed = members[starts[child] + pivots[child] : starts[child + 1]]
            source = stack[stacked[child] :]
            _add_update(passed, sizes, where, source, (np.int64(0), own[f]), panel, width, runs)
        if definite:
            _cholesky_step(panel, own[f], rest[f], update, info)
        else:
            _pivoted_step(panel, own[f], rest[f], update, interchanges[pivot_start:], info)
        if info[0]:
            return True
        for child in waiting[first_child:top]:
            passed = members[starts[child] + pivots[child] : starts[child + 1]]
            source = stack[stacked[child] :]
            _add_update(passed, sizes, where, source, (own[f], width), update, rest[f], runs)
        for node in nodes:
            where[node] = -1
        waiting[first_child] = f
        top = first_child + 1
        panel_start += own[f] * width
        dof_start += width
        pivot_start += own[f]
    return False


@inner_loop
def substitute(
    own: Array,
    rest: Array,
    panels: Array,
    dofs: Array,
    interchanges: Array,
    definite: bool,
    vector: Array,
    work: Array,
) -> None:
    """Turn a right-hand side into the solution: forward through the fronts, and then back."""
    panel_start = dof_start = pivot_start = 0
    for f in range(len(own)):
        width = own[f] + rest[f]
        for a in range(width):
            work[a] = vector[dofs[dof_start + a]]
        for a in range(own[f]):
            row = panels[panel_start + a * width :]
            if definite:
                work[a] /= row[a]
            first, value = a + 1 if definite else own[f], work[a]
            source, target = row[first:], work[first:]
            for b in range(width - first):
                target[b] -= source[b] * value
        if not definite:
            factors = at(panels, panel_start), width, at(interchanges, pivot_start)
            blas.dgetrs((PLAIN, own[f], 1, *factors, at(work, 0), own[f], 0))
        for a in range(width):
            vector[dofs[dof_start + a]] = work[a]
        panel_start += own[f] * width
        dof_start += width
        pivot_start += own[f]
    for f in range(len(own) - 1, -1, -1):
        width = own[f] + rest[f]
        panel_start -= own[f] * width
        dof_start -= width
        for a in range(width):
            work[a] = vector[dofs[dof_start + a]]
        for a in range(own[f] - 1, -1, -1):
            row = panels[panel_start + a * width :]
            first, total = a + 1 if definite else own[f], 0.0
            source, known = row[first:], work[first:]
            for b in range(width - first):
                total += source[b] * known[b]
            work[a] = (work[a] - total) / (row[a] if definite else 1.0)
            vector[dofs[dof_start + a]] = work[a]

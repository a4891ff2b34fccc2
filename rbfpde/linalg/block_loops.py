"""Compiled loops over a `BlockMatrix`, which they take as its `arrays`."""

from rbfpde._typing import Array
from rbfpde.linalg.compiling import inner_loop


@inner_loop
def block_offset(matrix: tuple[Array, ...], row: int, column: int) -> int:
    """Where the block of two neighbouring nodes starts."""
    starts, neighbours, offsets, _, _ = matrix
    place = starts[row]
    while neighbours[place] != column:
        place += 1
    return offsets[place]


@inner_loop
def multiply(matrix: tuple[Array, ...], first_dofs: Array, vector: Array, out: Array) -> None:
    """out += matrix @ vector."""
    starts, neighbours, offsets, sizes, data = matrix
    for i in range(len(sizes)):
        for place in range(starts[i], starts[i + 1]):
            j = neighbours[place]
            if j < i:
                continue
            theirs = vector[first_dofs[j] : first_dofs[j + 1]]
            target = out[first_dofs[j] : first_dofs[j + 1]]
            for a in range(sizes[i]):
                row = data[offsets[place] + a * sizes[j] :]
                mirrored = vector[first_dofs[i] + a] if j > i else 0.0
                total = 0.0
                for b in range(len(theirs)):
                    total += row[b] * theirs[b]
                    target[b] += row[b] * mirrored
                out[first_dofs[i] + a] += total


@inner_loop
def expand(matrix: tuple[Array, ...], first_dofs: Array, values: Array, columns: Array) -> None:
    """Write out every entry and its column, row by row."""
    starts, neighbours, offsets, sizes, data = matrix
    count = 0
    for i in range(len(sizes)):
        for a in range(sizes[i]):
            for place in range(starts[i], starts[i + 1]):
                j = neighbours[place]
                for b in range(sizes[j]):
                    within = a * sizes[j] + b if j >= i else b * sizes[i] + a
                    values[count] = data[offsets[place] + within]
                    columns[count] = first_dofs[j] + b
                    count += 1


@inner_loop
def add_symmetrised(matrix: tuple[Array, ...], nodes: Array, local: Array) -> None:
    """Add local[item] and its transpose among nodes[item]. In it all nodes are padded alike."""
    sizes, data = matrix[3], matrix[4]
    padded = local.shape[1] // nodes.shape[1]
    for item in range(len(nodes)):
        for a, i in enumerate(nodes[item]):
            for b, j in enumerate(nodes[item]):
                if j < i:
                    continue
                offset = block_offset(matrix, i, j)
                for row in range(sizes[i]):
                    source = local[item, a * padded + row, b * padded :]
                    target = data[offset + row * sizes[j] :]
                    for column in range(sizes[j]):
                        target[column] += (
                            source[column] + local[item, b * padded + column, a * padded + row]
                        )


@inner_loop
def scale(matrix: tuple[Array, ...], first_dofs: Array, factors: Array) -> None:
    """Multiply each dof's row and column by its factor."""
    starts, neighbours, offsets, sizes, data = matrix
    for i in range(len(sizes)):
        for place in range(starts[i], starts[i + 1]):
            j = neighbours[place]
            for a in range(sizes[i] if j >= i else 0):
                row, own = data[offsets[place] + a * sizes[j] :], factors[first_dofs[i] + a]
                for b, factor in enumerate(factors[first_dofs[j] : first_dofs[j + 1]]):
                    row[b] *= own * factor

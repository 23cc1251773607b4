"""The inner loops of field simulation. Importing this module imports numba, so do it late."""

import numpy as np

from oq_nonergodic.common.arrays import Array
from oq_nonergodic.common.compiled import njit

_JITTER = 1e-10


@njit(cache=True)
def maximin(points: Array, first: int) -> Array:
    """The order in which each point is the farthest from those before it.

    A binary tree over the points holds each node's bounding box and its largest squared gap to a
    chosen point, so a choice visits only the nodes that it can bring closer.
    """
    leaves = 1
    while leaves < len(points):
        leaves *= 2
    low, high = np.full((2 * leaves, 3), np.inf), np.full((2 * leaves, 3), -np.inf)
    gap = np.full(2 * leaves, -1.0)
    used = slice(leaves, leaves + len(points))
    low[used], high[used], gap[used] = points, points, np.inf
    for node in range(leaves - 1, 0, -1):
        gap[node] = max(gap[2 * node], gap[2 * node + 1])
        for axis in range(3):
            low[node, axis] = min(low[2 * node, axis], low[2 * node + 1, axis])
            high[node, axis] = max(high[2 * node, axis], high[2 * node + 1, axis])
    order, visited = np.empty(len(points), np.int64), np.empty(2 * leaves, np.int64)
    chosen = first
    for position in range(len(points)):
        order[position], visited[0], done, count = chosen, 1, 0, 1
        while done < count:
            node, squared = visited[done], 0.0
            done += 1
            for axis in range(3):
                here = points[chosen, axis]
                squared += max(low[node, axis] - here, here - high[node, axis], 0.0) ** 2
            if squared <= gap[node] and node >= leaves:
                gap[node] = squared if node != leaves + chosen else -1.0
            elif squared <= gap[node]:
                visited[count], visited[count + 1] = 2 * node, 2 * node + 1
                count += 2
        for k in range(count - 1, 0, -2):
            gap[visited[k] // 2] = max(gap[visited[k]], gap[visited[k - 1]])
        node = 1
        while node < leaves:
            node = 2 * node + (gap[2 * node + 1] > gap[2 * node])
        chosen = node - leaves
    return order


@njit(cache=True)
def local_distances(points: Array, neighbours: Array, start: int, stop: int) -> Array:
    """Among each point's neighbours and then itself: packed lower triangles, pairs × points.

    The first points have too few neighbours, and the missing ones are infinitely far.
    """
    count, most = stop - start, neighbours.shape[1]
    local = np.empty((most + 1, 3, count))
    for point in range(start, stop):
        for a in range(most + 1):
            for axis in range(3):
                local[a, axis, point - start] = points[
                    neighbours[point, a] if a < min(point, most) else point, axis
                ]
    distances = np.empty(((most + 1) * (most + 2) // 2, count))
    for a in range(most + 1):
        for b in range(a + 1):
            pair, one, other = distances[a * (a + 1) // 2 + b], local[a], local[b]
            for p in range(count):
                pair[p] = np.sqrt(
                    (one[0, p] - other[0, p]) ** 2
                    + (one[1, p] - other[1, p]) ** 2
                    + (one[2, p] - other[2, p]) ** 2
                )
            if b < a:
                pair[: max((a if a < most else b) + 1 - start, 0)] = np.inf
    return distances


@njit(cache=True, fastmath=True, error_model="numpy")
def solve_local(root: Array, most: int) -> tuple[Array, Array]:
    """Each point's kriging weights on its neighbours, and the deviation that they leave.

    `root` comes as the correlations at `local_distances`, and is factorised in place. Points are
    innermost, so that the processor works on several at once.
    """
    count = root.shape[1]
    for a in range(most + 1):
        row = a * (a + 1) // 2
        for b in range(a + 1):
            above, value = b * (b + 1) // 2, root[row + b]
            for k in range(b):
                for p in range(count):
                    value[p] -= root[row + k, p] * root[above + k, p]
            if b < a:
                for p in range(count):
                    value[p] /= root[above + b, p]
            else:
                for p in range(count):
                    value[p] = np.sqrt(max(value[p], 0.0) + _JITTER)
    weights = root[-1 - most : -1]
    for a in range(most - 1, -1, -1):
        for k in range(a + 1, most):
            for p in range(count):
                weights[a, p] -= root[k * (k + 1) // 2 + a, p] * weights[k, p]
        for p in range(count):
            weights[a, p] /= root[a * (a + 3) // 2, p]
    return weights.T, root[-1]


@njit(cache=True, fastmath=True)
def colour(
    noise: Array, drawn: Array, slot: Array, neighbours: Array, weights: Array, sd: Array
) -> None:
    """Turn white `noise` (fields × drawn points × draws) into the field, in place.

    `drawn` lists points in order, and `slot` is a point's position in that list.
    """
    draws, real = noise.shape[2], noise.dtype.type
    total = np.empty(draws, noise.dtype)
    for number in range(len(noise)):
        field = noise[number]
        for row in range(len(drawn)):
            point = drawn[row]
            size, own = min(point, neighbours.shape[1]), real(sd[point])
            for draw in range(draws):
                total[draw] = own * field[row, draw]
            # Three neighbours at a time, since storing the total costs more than the sum.
            for k in range(0, size - 2, 3):
                a, b = slot[neighbours[point, k]], slot[neighbours[point, k + 1]]
                c = slot[neighbours[point, k + 2]]
                u, v = real(weights[point, k]), real(weights[point, k + 1])
                w = real(weights[point, k + 2])
                for draw in range(draws):
                    total[draw] += u * field[a, draw] + v * field[b, draw] + w * field[c, draw]
            for k in range(size - size % 3, size):
                a, u = slot[neighbours[point, k]], real(weights[point, k])
                for draw in range(draws):
                    total[draw] += u * field[a, draw]
            for draw in range(draws):
                field[row, draw] = total[draw]


@njit(cache=True)
def with_ancestors(wanted: Array, neighbours: Array) -> Array:
    """A mask of the `wanted` points and of every point that their draws depend on."""
    needed = np.zeros(len(neighbours), np.bool_)
    needed[wanted] = True
    for point in range(len(neighbours) - 1, 0, -1):
        if needed[point]:
            for k in range(min(point, neighbours.shape[1])):
                needed[neighbours[point, k]] = True
    return needed


@njit(cache=True, fastmath=True)
def remap(values: Array, sd: Array, table: Array, step: float) -> None:
    """Replace each of `values` (rows × draws) by sd × table(|value| / sd), keeping its sign."""
    for row in range(len(values)):
        if sd[row] > 0:
            for draw in range(values.shape[1]):
                position = min(abs(values[row, draw]) / (sd[row] * step), len(table) - 2.0)
                cell = int(position)
                size = table[cell] + (position - cell) * (table[cell + 1] - table[cell])
                values[row, draw] = np.copysign(sd[row] * size, values[row, draw])


@njit(cache=True)
def deal_out(variance: Array, roughness: Array, ranges_km: Array) -> Array:
    """Layers × IMTs × rows: first the nugget, then the local term, then the rest."""
    layers = np.zeros((len(ranges_km), *variance.shape), np.float32)
    for m in range(len(variance)):
        most_nugget, most_local, local_km, slope = roughness[m]
        local_layer, local_share = _blend(ranges_km, local_km)
        for row in range(variance.shape[1]):
            nugget = min(variance[m, row], most_nugget)
            local = min(variance[m, row] - nugget, most_local)
            rest = variance[m, row] - nugget - local
            layer, share = _blend(ranges_km, rest / max(slope, 1e-12))
            layers[0, m, row] = nugget
            layers[local_layer, m, row] += local * local_share
            layers[local_layer + 1, m, row] += local * (1 - local_share)
            layers[layer, m, row] += rest * share
            layers[layer + 1, m, row] += rest * (1 - share)
    return layers


@njit(cache=True)
def _blend(ranges_km: Array, range_km: float) -> tuple[int, float]:
    """The layer below this range, and its share in a blend that has the range's slope."""
    if range_km < ranges_km[1]:
        return 0, 1 - max(range_km, 0.0) / ranges_km[1]
    for layer in range(1, len(ranges_km) - 1):
        low, high = ranges_km[layer], ranges_km[layer + 1]
        if range_km < high:
            return layer, (high / range_km - 1) / (high / low - 1)
    return len(ranges_km) - 2, 0.0

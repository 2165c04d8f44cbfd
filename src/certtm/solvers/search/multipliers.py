"""Many small linear programs at once, in floats. Nothing here is trusted: any multipliers >= 0 give a valid bound."""

import numpy as np

from certtm.solvers.search.batch import Floats

_LONGEST_STEP = 1e9


def solve(cost: Floats, rows: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Minimise cost·u over the cube subject to rows·u + offsets >= 0, by the dual simplex method.

    The shapes are (n, d), (n, m, d) and (n, m), all finite. It returns the points and the multipliers of the rows,
    which are huge where a program is infeasible.
    """
    count, constraints, dimension = rows.shape
    each, eye = np.arange(count), np.eye(dimension)
    cost_size = np.abs(cost).sum(axis=1, keepdims=True)
    cost_size[cost_size == 0] = 1
    row_size = np.abs(rows).sum(axis=2)
    row_size[row_size == 0] = 1
    faces = np.broadcast_to(np.concatenate((eye, -eye)), (count, 2 * dimension, dimension))
    rows = np.concatenate((rows / row_size[:, :, None], faces), axis=1)
    offsets = np.concatenate((offsets / row_size, np.ones((count, 2 * dimension))), axis=1)

    # Start at the best corner. Column k of `edges` leaves the k-th active constraint and keeps the others.
    point = np.where(cost >= 0, -1.0, 1.0)
    active = constraints + np.arange(dimension) + dimension * (cost < 0)
    edges = -point[:, None, :] * eye
    duals = np.abs(cost) / cost_size
    multipliers = np.zeros(offsets.shape)
    alive = np.ones(count, dtype=bool)
    for _ in range(2 * (constraints + dimension)):
        slack = np.einsum("nmd,nd->nm", rows, point) + offsets
        entering = slack.argmin(axis=1)
        at = each[alive & (slack[each, entering] < -1e-13)]
        if not at.size:
            break
        rates = np.einsum("nd,ndk->nk", rows[at, entering[at]], edges[at])
        ratios = np.where(rates > 1e-11, duals[at] / rates, np.inf)
        leaving, step = ratios.argmin(axis=1), np.minimum(ratios.min(axis=1), _LONGEST_STEP)
        duals[at] -= step[:, None] * rates
        endless = step == _LONGEST_STEP
        multipliers[at[endless], entering[at[endless]]] = _LONGEST_STEP
        alive[at[endless]] = False
        at, leaving, step, rates = at[~endless], leaving[~endless], step[~endless], rates[~endless]
        edge = edges[at, :, leaving] / rates[np.arange(at.size), leaving, None]
        point[at] -= edge * slack[at, entering[at], None]
        edges[at] -= edge[:, :, None] * rates[:, None, :]
        edges[at, :, leaving], duals[at, leaving], active[at, leaving] = edge, step, entering[at]
    multipliers[each[:, None], active] += duals
    found = multipliers[:, :constraints] * cost_size / row_size
    return np.clip(np.nan_to_num(point), -1, 1), np.where(np.isfinite(found) & (found > 0), found, 0)

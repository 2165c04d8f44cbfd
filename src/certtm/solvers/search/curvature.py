"""Lower bounds from the Hessian on many cells at once. They converge cubically, even along a valley of minima."""

from collections.abc import Sequence

import numpy as np

from certtm.expr.graph import Expr
from certtm.solvers.search import batch
from certtm.solvers.search.batch import Floats
from certtm.solvers.search.tape import Tape

_SWEEPS = 4


def second_order(tape: Tape, formula: Expr, partials: Sequence[Expr], cells: Floats) -> Floats:
    """Lower bounds by Taylor's theorem about each midpoint; -inf unless the formula is twice differentiable."""
    centre = batch.thin(np.clip(cells[0] / 2 + cells[1] / 2, *cells))
    radius = np.abs(batch.subtract(cells, centre)).max(axis=0).T
    whole, middle = tape.on(cells), tape.on(centre).read(formula, gradient=True)
    rows = [whole.read(each, gradient=True) for each in partials]
    hessian = np.array([row.gradient for row in rows]).transpose(1, 3, 0, 2) * radius[:, :, None] * radius[:, None, :]
    gradient = middle.gradient.swapaxes(1, 2) * radius
    valid = ~np.any([whole.read(formula).doubt, *(row.doubt for row in rows)], axis=0)
    # These sizes keep what follows from overflowing, and what underflows below the last term of `slack`.
    valid &= (np.abs(hessian).max(axis=(0, 2, 3)) < 1e150) & (np.abs(gradient).max(axis=(0, 2)) < 1e150)
    valid &= radius.max(axis=1) < 1e50
    lower = np.full(valid.size, -np.inf)
    if valid.any():
        drop = quadratic_drop(gradient[:, valid], hessian[:, valid])
        lower[valid] = batch.subtract(middle.value[:, valid], batch.thin(drop))[0]
    return lower


def quadratic_drop(gradient: Floats, hessian: Floats) -> Floats:
    """Upper bounds of -(g·u + uᵀHu/2) on the cube, for intervals (2, n, d) and (2, n, d, d) a few roundings off.

    For any B and z, |Bᵀu|²/2 >= z·Bᵀu - |z|²/2. So the drop is at most |z|²/2 + |g + Bz|₁ + that of H - BBᵀ, and
    BBᵀ near the convex part of H, with z = Bᵀu at its minimum, make that nearly sharp.
    """
    g, h = gradient.mean(axis=0), hessian.mean(axis=0)
    dimension = g.shape[1]
    diagonal = np.arange(dimension)
    h[:, diagonal, diagonal] -= (hessian[1] - hessian[0]).sum(axis=2) / 2
    bends, axes = np.linalg.eigh(h)
    bends = np.maximum(bends, 0)
    root = axes * np.sqrt(bends)[:, None, :]
    convex = root @ root.swapaxes(1, 2)
    along = np.einsum("nik,ni->nk", axes, g)
    u = np.clip(np.einsum("nik,nk->ni", axes, np.nan_to_num(np.clip(-along / bends, -dimension, dimension))), -1, 1)
    for _ in range(_SWEEPS):
        for i in range(dimension):
            step = (g[:, i] + np.einsum("nj,nj->n", convex[:, i], u)) / convex[:, i, i]
            u[:, i] = np.clip(u[:, i] - np.nan_to_num(step), -1, 1)
    z = np.einsum("nik,ni->nk", root, u)

    # Since 2|uᵢuⱼ| <= uᵢ² + uⱼ², each off-diagonal entry of the rest can be charged half to its row and column.
    rest = hessian - convex
    spread = np.abs(rest).max(axis=0)
    spread[:, diagonal, diagonal] = 0
    loss = np.maximum((spread.sum(axis=1) + spread.sum(axis=2)) / 2 - rest[0][:, diagonal, diagonal], 0)
    tilt = np.abs(gradient + np.einsum("nik,nk->ni", root, z)).max(axis=0)
    drop = (z * z).sum(axis=1) / 2 + tilt.sum(axis=1) + loss.sum(axis=1) / 2
    # Each term above is a sum of products, rounded fewer than (d + 4)² times, and `size` exceeds their magnitudes.
    reach = np.abs(root).sum(axis=1) + np.abs(z)
    size = (reach * reach).sum(axis=1) + np.abs(gradient).sum(axis=(0, 2)) + np.abs(hessian).sum(axis=(0, 2, 3))
    slack: Floats = size * ((dimension + 4) ** 2 * 2.0**-52) + 1e-260
    return drop + slack  # type: ignore[no-any-return]

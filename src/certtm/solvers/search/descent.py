"""Local search for a good witness: Newton's method in floats, with a barrier for the hypotheses. None is trusted."""

import numpy as np

from certtm.arith.numbers import as_fraction
from certtm.solvers.search import batch
from certtm.solvers.search.batch import Floats
from certtm.solvers.search.problem import Incumbent

_STEPS = 16
_LENGTHS = np.concatenate(([1, 4, 2, 0.99, 0.9, 0.7], 2.0 ** np.arange(-1, -30, -1)))


def descend(best: Incumbent, root: Floats) -> tuple[Floats, Floats, float]:
    """A point of the box `root` downhill from the incumbent's, the multipliers there, and the steps taken."""
    problem, (lo, hi) = best.problem, root[:, :, 0]
    formulas = [(problem.confined, best.sign), *((each.formula, 1) for each in problem.conditions)]
    x = np.array([float(as_fraction(each)) for each in best.point or ()])
    weights, barrier, steps = np.zeros(len(formulas) - 1), 0.0, 0
    for steps in range(1, _STEPS * (1 + bool(problem.conditions))):
        nudges = np.where(x - lo < hi - x, 1e-7, -1e-7) * np.minimum(hi - lo, np.abs(x) + 1)
        near = problem.tape.on(batch.thin(x[:, None] + np.hstack((np.zeros((x.size, 1)), np.diag(nudges)))))
        readings = [near.read(*each, gradient=True) for each in formulas]
        slopes = np.array([each.gradient.mean(axis=0) for each in readings])
        rates, normals = slopes[0, :, 0], slopes[1:, :, 0]
        room = np.array([each.value[1, 0] for each in readings[1:]])
        room = np.maximum(room, np.abs(normals) @ (hi - lo) * 1e-15 + 1e-300)
        if steps == 1 and problem.conditions:
            barrier = 1e-3 * np.abs(rates) @ (hi - lo)
            weights = np.minimum(barrier / room, np.abs(rates).sum() / (np.abs(normals).sum(axis=1) + 1e-300))
        # The primal-dual step for f - barrier·Σ log g, in the variables that do not press against the box.
        tilted = slopes[0] - np.tensordot(weights, slopes[1:], 1)
        hessian = (tilted[:, 1:] - tilted[:, :1]) / nudges + normals.T * (weights / room) @ normals
        moving = np.flatnonzero(np.where(tilted[:, 0] > 0, x > lo, x < hi) & (nudges != 0))
        step = np.zeros_like(x)
        if not moving.size or not np.isfinite(2 * (hessian := hessian[np.ix_(moving, moving)])).all():
            break
        bends, axes = np.linalg.eigh(hessian + hessian.T)
        bends = np.abs(bends) / 2 + 1e-16 * np.abs(bends).max() + 1e-300
        step[moving] = np.nan_to_num(-axes @ (axes.T @ (rates - barrier / room @ normals)[moving] / bends))

        trials = np.clip(x[:, None] + step[:, None] * np.append(_LENGTHS, 0), lo[:, None], hi[:, None])
        along = problem.tape.on(batch.thin(trials))
        f, *gs = (along.read(*each) for each in formulas)
        merit = f.value[1] - barrier * sum(np.log(g.value[0]) for g in gs)
        merit[f.doubt | np.isnan(merit)] = np.inf
        k, rounding = merit.argmin(), 4 * (f.value[1, -1] - f.value[0, -1])
        if merit[k] == np.inf:
            break
        x, gain = trials[:, k], merit[-1] - merit[k]
        weights = np.maximum((barrier - weights * (normals @ step)) / room, weights / 100)
        if not gain > rounding and not barrier > rounding:
            break
        if barrier > rounding and not gain > 10 * barrier:
            barrier /= 16
    return x, np.where(np.isfinite(weights), weights, 0), steps

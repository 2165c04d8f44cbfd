"""Local search for a good witness: Newton's method in floats. Nothing here is trusted."""

import numpy as np

from certtm.arith.numbers import as_fraction
from certtm.solvers.search import batch
from certtm.solvers.search.batch import Floats
from certtm.solvers.search.problem import Incumbent

_STEPS = 12
_LENGTHS = 2.0 ** np.arange(2, -30, -1)


def descend(best: Incumbent, root: Floats) -> Floats:
    """A point of the box `root`, reached downhill from the incumbent's."""
    problem, (lo, hi) = best.problem, root[:, :, 0]
    x, value = np.array([float(as_fraction(each)) for each in best.point or ()]), np.inf
    for _ in range(_STEPS):
        nudges = np.where(x - lo < hi - x, 1e-7, -1e-7) * np.minimum(hi - lo, np.abs(x) + 1)
        probes = x[:, None] + np.hstack((np.zeros((x.size, 1)), np.diag(nudges)))
        slopes = problem.tape.on(batch.thin(probes)).read(problem.confined, best.sign, gradient=True).gradient.mean(0)
        slope = slopes[:, 0]
        moving = np.flatnonzero(np.where(slope > 0, x > lo, x < hi) & (nudges != 0))
        hessian = ((slopes[:, 1:] - slope[:, None]) / nudges)[np.ix_(moving, moving)]
        if not moving.size or not np.isfinite(2 * hessian).all():
            break
        bends, axes = np.linalg.eigh(hessian + hessian.T)
        step = np.zeros_like(x)
        step[moving] = axes @ (axes.T @ slope[moving] * 2 / (np.abs(bends) + 1e-14 * np.abs(bends).max() + 1e-300))
        trials = np.clip(x[:, None] - np.nan_to_num(step)[:, None] * _LENGTHS, lo[:, None], hi[:, None])
        reading = problem.tape.on(batch.thin(trials))
        f = reading.read(problem.confined, best.sign)
        values = np.where(f.doubt, np.inf, f.value[1])
        for each in problem.conditions:
            values[~(reading.read(each.formula).value[0] > 0)] = np.inf
        k = values.argmin()
        if not values[k] < value - 4 * (f.value[1, k] - f.value[0, k]):
            break
        x, value = trials[:, k], values[k]
    return x

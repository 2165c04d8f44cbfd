"""First-order tests on a batch of cells: enclosures, monotonicity, and the mean-value form of a Lagrangian."""

from functools import reduce

import numpy as np

from certtm.solvers.search import batch, multipliers
from certtm.solvers.search.batch import Floats, Mask
from certtm.solvers.search.problem import Aim, Incumbent
from certtm.solvers.search.tape import Pass, Reading

_TRIAL_POINTS = 64


class Screening:
    """Inspects cells inside the box `root`. The region's ends lie between those of `root` and those of `core`.

    `cells` are the same or faces of them, `lower` is +inf for one that can go, and `urge` weighs the cut of each side.
    """

    def __init__(self, cells: Floats, root: Floats, core: Floats, best: Incumbent, aim: Aim) -> None:
        self._root, self._best, self._aim = root, best, aim
        problem = best.problem
        # A clamp from a hypothesis puts a kink just where the multipliers need a slope.
        formula = problem.formula if problem.conditions else problem.confined
        # A face of `root` stands for the region's own face, where the least value may be at another point.
        whole = problem.tape.on(np.array((np.minimum(cells[0], core[1]), np.maximum(cells[1], core[0]))))
        f = self._f = whole.read(formula, best.sign, gradient=True)
        natural = whole.read(problem.confined, best.sign, trusting=True)
        self._gs = [whole.read(each.formula, gradient=True) for each in problem.conditions]
        self._live = [g.doubt | ~(g.value[0] > 0) for g in self._gs]  # where each hypothesis may fail
        self._free: Mask = ~reduce(np.logical_or, self._live, f.doubt)
        # If f still falls at a face inside the region, there are lower points just beyond it.
        falls = (f.gradient[0] > 0) & (cells[0] > core[0]) | (f.gradient[1] < 0) & (cells[1] < core[1])
        needless = falls.any(axis=0) & f.smooth & self._free
        self.cells = self._faces(cells)

        centre = self._centre()
        offsets, middle = batch.subtract(self.cells, batch.thin(centre)), problem.tape.on(batch.thin(centre))
        value, gradient = middle.read(formula, best.sign).value, f.gradient
        g_values = [middle.read(each.formula).value for each in problem.conditions]
        self._try(centre, middle)
        for each, g, at in zip(problem.conditions, self._gs, g_values, strict=True):
            top = np.where(g.doubt, g.value[1], np.minimum(g.value[1], _mean_value(at, g.gradient, offsets)[1]))
            needless |= g.void | (top <= 0 if each.strict else top < 0)
        lower = np.where(natural.doubt, -np.inf, natural.value[0])
        if any(mask.any() for mask in self._live):
            weights = self._multipliers(centre, offsets, np.array(g_values), np.where(needless, np.inf, lower))
            # Where the hypotheses hold, f >= f - Σ λ·g for any λ >= 0.
            for weight, g, at in zip(weights, self._gs, g_values, strict=True):
                value = batch.subtract(value, batch.multiply(batch.thin(weight), at))
                gradient = batch.subtract(gradient, batch.multiply(batch.thin(weight)[:, None], g.gradient))
        lower = np.where(f.doubt, lower, np.fmax(lower, _mean_value(value, gradient, offsets)[0]))
        needless |= lower > natural.value[1]  # which no point that satisfies the hypotheses allows
        self.lower: Floats = np.where(needless, np.inf, lower)

        self.urge = self._urges(whole, natural.doubt)
        lost_in_rounding = value[1] - lower <= 4 * (value[1] - value[0])
        self.urge[:, lost_in_rounding & (self._free if best.point is None else ~f.doubt)] = 0

    def _faces(self, cells: Floats) -> Floats:
        """Each cell's face towards which f does not rise and no hypothesis can begin to fail."""
        f = self._f
        down, up = (f.gradient[0] >= 0) & ~f.doubt, (f.gradient[1] <= 0) & ~f.doubt
        for g, live in zip(self._gs, self._live, strict=True):
            down &= ~live | ((g.gradient[1] <= 0) & ~g.doubt)
            up &= ~live | ((g.gradient[0] >= 0) & ~g.doubt)
        return np.array((np.where(up & ~down, cells[1], cells[0]), np.where(down, cells[0], cells[1])))

    def _centre(self) -> Floats:
        """Baumann's centre, which is best for the mean-value form; the midpoint where a hypothesis is in play."""
        (lo, hi), (least, most) = self.cells, self._f.gradient
        share = least / (least - most)
        centre: Floats = np.clip(lo + np.where(self._free & (share > 0) & (share < 1), share, 0.5) * (hi - lo), lo, hi)
        return centre

    def _multipliers(self, centre: Floats, offsets: Floats, values: Floats, lower: Floats) -> Floats:
        """Multipliers from each cell's linear program. The same program, tightened, proposes witnesses."""
        f, radius = self._f, np.abs(offsets).max(axis=0)
        slopes = np.array([g.gradient for g in self._gs]) * radius
        blur = (slopes[:, 1] - slopes[:, 0]).sum(axis=1) / 4 + 2 * (values[:, 1] - values[:, 0])
        usable = np.array(self._live) & ~np.array([g.doubt for g in self._gs]) & np.isfinite(blur)
        rows = np.where(usable[:, None], slopes.mean(axis=1), 0).transpose(2, 0, 1)
        cost = (f.gradient.mean(axis=0) * radius).T
        # With no slope to follow, head for the boundary: that is where f stops being smooth.
        cost = np.where(np.isfinite(cost).all(axis=1, keepdims=True) & ~f.doubt[:, None], cost, rows.sum(axis=1))
        weights: Floats = multipliers.solve(cost, rows, np.where(usable, values[:, 1], 1).T)[1].T * usable

        few = np.argsort(lower)[:_TRIAL_POINTS]
        tightened = np.where(usable, values[:, 0] - blur, 1).T - np.abs(rows).sum(axis=2) * 2**-40
        steps = multipliers.solve(cost[few], rows[few], tightened[few])[0]
        trials = np.clip(centre[:, few] + radius[:, few] * steps.T, *self._root)
        self._try(trials, self._best.problem.tape.on(batch.thin(trials)))
        return weights

    def _try(self, points: Floats, readings: Pass) -> None:
        """Offers the lowest of some points, and one at which f is undefined."""
        best = self._best
        f = readings.read(best.problem.confined, best.sign)
        gs = [readings.read(each.formula) for each in best.problem.conditions]
        admitted = reduce(np.logical_and, [~g.doubt & (g.value[0] >= 0) for g in gs], np.ones_like(f.doubt))
        values = np.where(admitted & ~f.doubt, f.value[1], np.inf)
        k = values.argmin()
        if values[k] < np.inf and f.value[0, k] < batch.float_above(best.upper):
            best.offer(batch.exact(points[:, k]), self._aim)
        for k in np.flatnonzero(admitted & f.void)[:1]:
            best.offer(batch.exact(points[:, k]), self._aim)

    def _urges(self, whole: Pass, doubt: Mask) -> Floats:
        """0 for a side that floats cannot usefully cut."""
        widths, spans = self.cells[1] - self.cells[0], self._root[1] - self._root[0]
        widths[widths <= np.maximum(np.abs(self.cells).max(axis=0) * 2**-48, np.minimum(spans, 1) * 2**-100)] = 0
        even = widths / np.where(spans > 0, spans, 1)
        urge = _smear(self._f, widths, even)
        for g, live in zip(self._gs, self._live, strict=True):
            urge += _smear(g, widths, even) * live
        if doubt.any() and not self._gs:
            urge = np.where(doubt, even * whole.suspects(self._best.problem.confined)[:, None], urge)
        return urge


def _mean_value(value: Floats, gradient: Floats, offsets: Floats) -> Floats:
    return reduce(batch.add, batch.multiply(gradient, offsets).swapaxes(0, 1), value)


def _smear(reading: Reading, widths: Floats, even: Floats) -> Floats:
    """Each side's share in a formula's variation on a cell, or failing that in the relative widths."""
    smear = np.where(widths > 0, np.abs(reading.gradient).max(axis=0) * widths, 0)
    shares = np.where(np.isfinite(smear.sum(axis=0)) & ~reading.doubt, smear, even)
    urge: Floats = np.nan_to_num(shares / shares.sum(axis=0))
    return urge

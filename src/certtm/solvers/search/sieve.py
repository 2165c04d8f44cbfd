"""Branch and bound in float64 intervals, on thousands of cells at once.

A cell is bounded by the natural extension and by the mean-value form of its Lagrangian, and shrinks to a face where
the function is monotone. Cells that floats cannot settle are left for the Taylor-model engine.
"""

import copy
import math
from functools import reduce

import numpy as np
from flint import arb, fmpq

from certtm.arith.box import Box, Point
from certtm.arith.interval import between, spanning
from certtm.arith.precision import precision
from certtm.expr.differentiation import partial
from certtm.expr.graph import Expr
from certtm.solvers.search import batch, multipliers
from certtm.solvers.search.batch import Floats, Mask
from certtm.solvers.search.curvature import second_order
from certtm.solvers.search.descent import descend
from certtm.solvers.search.problem import Aim, Incumbent, Problem
from certtm.solvers.search.tape import Reading

_LEAST_BATCH = 256  # below this, numpy's overhead is the whole cost
_MOST_BATCH = 4096
_MOST_NUMBERS = 2**23  # cells times variables in the queue
_MOST_IN_DOUBT = 2**15
_MOST_CLUSTERS = 64
_TRIAL_POINTS = 64
_FEWEST_FOR_CURVATURE = 24  # cells
_MOST_FOR_CURVATURE = 16  # variables


def fits_floats(box: Box) -> bool:
    """Whether floats can subdivide the box."""
    sides = _float_sides(box)
    with np.errstate(all="ignore"):
        return bool((np.abs(sides) < 1e305).all() and (sides[1] - sides[0] > np.abs(sides[0]) * 2**-36 + 1e-280).any())


def _float_sides(box: Box) -> Floats:
    """(2, variables, 1), rounded outward."""
    with precision(64):
        return np.array([spanning(*side).floats() for side in box.sides]).reshape(-1, 2).T[:, :, None]


class Sieve:
    """The cells that may hold a point better than the incumbent's, as arrays with one cell in each last index."""

    def __init__(self, problem: Problem) -> None:
        self._root = self._cells = _float_sides(problem.outer)
        # A float strictly between these is strictly inside the region.
        self._core = np.nextafter(_float_sides(problem.inner), -batch.ENTIRE[:, :, None])
        self._lower = np.array([-np.inf])
        self._urge = (self._root[1] > self._root[0]) * 1.0  # to cut each side; all 0 if floats can do no more
        self._rounds = 0
        self._descended: Point | None = None  # where the last local search ended
        self._lagrangian: tuple[Expr, list[Expr]] | None = None  # with its partial derivatives
        self._weights = [0.0] * len(problem.conditions)
        self._curvature_pays = False
        self.work = 0.0

    @property
    def lower(self) -> arb:
        return arb(float(self._lower.min(initial=np.inf)))

    @property
    def swamped(self) -> bool:
        return self._urge.size > _MOST_NUMBERS or np.count_nonzero(self._lower == -np.inf) > _MOST_IN_DOUBT

    def pending(self, best: Incumbent, aim: Aim) -> int:
        return int(np.count_nonzero(self._workable(best, aim)))

    def advance(self, best: Incumbent, aim: Aim) -> None:
        """Cuts up the most promising cells, and inspects the pieces."""
        picked = np.flatnonzero(self._workable(best, aim))
        room = min(max(_LEAST_BATCH // 2, picked.size // 4), _MOST_BATCH // 2)
        if picked.size > room:
            picked = picked[np.argpartition(self._lower[picked], room)[:room]]
        cells, lower, urge = self._remove(picked)
        self._rounds += 1
        with np.errstate(all="ignore"):
            for _ in range(max(1, (_LEAST_BATCH // picked.size).bit_length() - 1)):
                cells, lower, urge = _bisected(cells, lower, urge)
            self.work += best.problem.size * (60 + (0.15 + 0.01 * len(urge)) * lower.size) + 0.02 * self._urge.size
            cells, found, urge = self._inspect(cells, best, aim)
            found = np.maximum(lower, found)
            if self._rounds >= 4 and self._rounds.bit_count() == 1 and best.point not in (None, self._descended):
                self._descend(best, aim)
            if self._rounds >= 4 and (self._curvature_pays or self._rounds % 4 == 0):
                self._by_curvature(cells, found, best, aim)
        self._add(cells, found, urge)
        self._remove(np.flatnonzero(self._lower >= _float_above(best.upper)))

    def leftovers(self, best: Incumbent, aim: Aim) -> tuple[list[tuple[Box, arb]], arb] | None:
        """A few boxes around the unsettled cells, with lower bounds, and a bound for the rest; None if too many."""
        unsettled = self._unsettled(best, aim)
        cells, lower = self._cells[:, :, unsettled], self._lower[unsettled]
        outer, clusters = best.problem.outer, []
        while lower.size:
            if len(clusters) == _MOST_CLUSTERS:
                return None
            seed = cells[:, :, :1]
            reach = np.maximum((self._root[1] - self._root[0]) / 1024, seed[1] - seed[0])
            near = ((cells[0] >= seed[0] - reach) & (cells[1] <= seed[1] + reach)).all(axis=0)
            ends = _exact(cells[0][:, near].min(axis=1)), _exact(cells[1][:, near].max(axis=1))
            # A face that was rounded outward goes back onto the box: it was chosen by monotonicity on the whole cell.
            sides = [
                (min(max(a, lo), hi), min(max(b, lo), hi)) for a, b, (lo, hi) in zip(*ends, outer.sides, strict=True)
            ]
            clusters.append((Box(outer.names, sides), arb(float(lower[near].min()))))
            cells, lower = cells[:, :, ~near], lower[~near]
        return clusters, arb(float(self._lower[~unsettled].min(initial=np.inf)))

    def deal(self, best: Incumbent, aim: Aim, hands: int) -> list["Sieve"]:
        """Moves the most promising cells into new engines, evenly."""
        picked = np.flatnonzero(self._workable(best, aim))
        cells, lower, urge = self._remove(picked[np.argsort(self._lower[picked])[: 16 * _MOST_BATCH * hands]])
        shares = [copy.copy(self) for _ in range(hands)]
        for k, share in enumerate(shares):
            share._cells, share._lower, share._urge = cells[:, :, k::hands], lower[k::hands], urge[:, k::hands]
            share.work = 0.0
        return shares

    def absorb(self, share: "Sieve") -> None:
        self._add(share._cells, share._lower, share._urge)
        self._rounds = max(self._rounds, share._rounds)
        self.work += share.work

    def _descend(self, best: Incumbent, aim: Aim) -> None:
        point, weights, steps = descend(best, self._root)
        best.offer(_exact(point), aim)
        self._descended, self.work = best.point, self.work + 50 * steps * best.problem.size
        if weights.size:
            self._weights, self._lagrangian = weights.tolist(), None

    def _by_curvature(self, cells: Floats, lower: Floats, best: Incumbent, aim: Aim) -> None:
        """Raises the bounds that fall short, with the multipliers of the last local search for the hypotheses."""
        problem, cutoff = best.problem, _float_above(best.cutoff(aim))
        short = np.flatnonzero((lower < cutoff) & (lower > -np.inf))
        if short.size < _FEWEST_FOR_CURVATURE or problem.blurred or len(problem.outer) > _MOST_FOR_CURVATURE:
            return
        if self._lagrangian is None:
            pairs = zip(self._weights, problem.conditions, strict=True)
            formula = best.sign * problem.formula - sum(weight * each.formula for weight, each in pairs if weight > 0)
            self._lagrangian = formula, [partial(formula, name) for name in problem.outer.names]
        found = second_order(problem.tape, *self._lagrangian, cells[:, :, short])
        lower[short] = np.maximum(lower[short], found)
        self._curvature_pays = 8 * np.count_nonzero(found >= cutoff) > short.size
        self.work += problem.size * len(problem.outer) * (70 + 0.25 * short.size)

    def _unsettled(self, best: Incumbent, aim: Aim) -> Mask:
        cutoff = _float_above(best.cutoff(aim))
        return self._lower <= cutoff if aim.strict else self._lower < cutoff

    def _workable(self, best: Incumbent, aim: Aim) -> Mask:
        mask: Mask = self._unsettled(best, aim) & self._urge.any(axis=0)
        return mask

    def _add(self, cells: Floats, lower: Floats, urge: Floats) -> None:
        self._cells = np.concatenate((self._cells, cells), axis=2)
        self._lower, self._urge = np.concatenate((self._lower, lower)), np.concatenate((self._urge, urge), axis=1)

    def _remove(self, picked: "np.typing.NDArray[np.intp]") -> tuple[Floats, Floats, Floats]:
        taken = self._cells[:, :, picked], self._lower[picked], self._urge[:, picked]
        keep = np.ones(self._lower.size, dtype=bool)
        keep[picked] = False
        self._cells, self._lower, self._urge = (
            self._cells.compress(keep, 2),
            self._lower[keep],
            self._urge.compress(keep, 1),
        )
        return taken

    def _inspect(self, cells: Floats, best: Incumbent, aim: Aim) -> tuple[Floats, Floats, Floats]:
        """The cells, perhaps shrunk, with their lower bounds (+inf if they can go) and urges."""
        problem = best.problem
        whole = problem.tape.on(cells)
        smooth = problem.formula if problem.conditions else problem.confined
        f, confined = (
            whole.read(smooth, best.sign, gradient=True),
            whole.read(problem.confined, best.sign, trusting=True),
        )
        lower = np.where(confined.doubt, -np.inf, confined.value[0])
        gs = [whole.read(each.formula, gradient=True) for each in problem.conditions]
        live = [g.doubt | ~(g.value[0] > 0) for g in gs]  # where a hypothesis may fail on the cell
        free = ~reduce(np.logical_or, live, f.doubt)
        cells, needless = self._shrunk(cells, f, gs, live, free)

        centre = _centre(cells, f.gradient, free)
        offsets, middle = batch.subtract(cells, batch.thin(centre)), problem.tape.on(batch.thin(centre))
        at_centre = middle.read(smooth, best.sign)
        g_centres = [middle.read(each.formula) for each in problem.conditions]
        self._try(centre, at_centre, g_centres, best, aim)
        value, gradient = at_centre.value, f.gradient
        for each, g, at in zip(problem.conditions, gs, g_centres, strict=True):
            top = np.where(g.doubt, g.value[1], np.minimum(g.value[1], _mean_value(at.value, g.gradient, offsets)[1]))
            needless |= g.void | (top <= 0 if each.strict else top < 0)
        if any(mask.any() for mask in live):
            weights = self._multipliers(
                centre, offsets, f, gs, g_centres, live, np.where(needless, np.inf, lower), best, aim
            )
            # Where the hypotheses hold, f >= f - Σ λ·g for any λ >= 0.
            for weight, g, at in zip(weights, gs, g_centres, strict=True):
                value = batch.subtract(value, batch.multiply(batch.thin(weight), at.value))
                gradient = batch.subtract(gradient, batch.multiply(batch.thin(weight)[:, None], g.gradient))
        lower = np.where(f.doubt, lower, np.maximum(lower, _mean_value(value, gradient, offsets)[0]))
        needless |= lower > confined.value[1]  # which no point that satisfies the hypotheses allows

        widths = cells[1] - cells[0]
        spans = self._root[1] - self._root[0]
        widths[widths <= np.maximum(np.abs(cells).max(axis=0) * 2**-48, np.minimum(spans, 1) * 2**-100)] = 0
        even = widths / np.where(spans > 0, spans, 1)
        urge = _smear(f, widths, even)
        for g, mask in zip(gs, live, strict=True):
            urge += _smear(g, widths, even) * mask
        if confined.doubt.any() and not gs:
            urge = np.where(confined.doubt, even * whole.suspects(problem.confined)[:, None], urge)
        rounding = value[1] - value[0]
        urge[:, (free | ~f.doubt & (best.point is not None)) & (value[1] - lower <= 4 * rounding)] = 0
        return cells, np.where(needless, np.inf, lower), urge

    def _shrunk(
        self, cells: Floats, f: Reading, gs: list[Reading], live: list[Mask], free: Mask
    ) -> tuple[Floats, Mask]:
        """Each cell's face towards which f does not rise and no hypothesis can fail, and the cells with no minimiser."""
        down, up = (f.gradient[0] >= 0) & ~f.doubt, (f.gradient[1] <= 0) & ~f.doubt
        for g, mask in zip(gs, live, strict=True):
            down &= ~mask | ((g.gradient[1] <= 0) & ~g.doubt)
            up &= ~mask | ((g.gradient[0] >= 0) & ~g.doubt)
        # If f still falls at a face inside the region, there are lower points just beyond it.
        beyond = (f.gradient[0] > 0) & (cells[0] > self._core[0]) | (f.gradient[1] < 0) & (cells[1] < self._core[1])
        shrunk = np.array((np.where(up & ~down, cells[1], cells[0]), np.where(down, cells[0], cells[1])))
        return shrunk, beyond.any(axis=0) & f.smooth & free

    def _multipliers(
        self,
        centre: Floats,
        offsets: Floats,
        f: Reading,
        gs: list[Reading],
        g_centres: list[Reading],
        live: list[Mask],
        lower: Floats,
        best: Incumbent,
        aim: Aim,
    ) -> Floats:
        """Multipliers from each cell's linear program. The same program, tightened, proposes witnesses."""
        radius = np.abs(offsets).max(axis=0)
        slopes = np.array([g.gradient for g in gs])
        rows, blur = (
            (slopes[:, 1] + slopes[:, 0]) / 2 * radius,
            ((slopes[:, 1] - slopes[:, 0]) / 2 * radius).sum(axis=1),
        )
        values = np.array([at.value for at in g_centres])
        usable = np.array(live) & ~np.array([g.doubt for g in gs]) & np.isfinite(blur + values[:, 1] - values[:, 0])
        rows = np.where(usable[:, None], rows, 0).transpose(2, 0, 1)
        cost = ((f.gradient[0] + f.gradient[1]) / 2 * radius).T
        # With no slope to follow, head for the boundary: that is where f stops being smooth.
        cost = np.where(np.isfinite(cost).all(axis=1, keepdims=True) & ~f.doubt[:, None], cost, rows.sum(axis=1))
        weights = multipliers.solve(cost, rows, np.where(usable, values[:, 1], 1).T)[1].T * usable

        few = np.argsort(lower)[:_TRIAL_POINTS]
        margin = blur / 2 + 2 * (values[:, 1] - values[:, 0]) + np.abs(rows).sum(axis=2).T * 2**-40
        steps = multipliers.solve(cost[few], rows[few], np.where(usable, values[:, 0] - margin, 1).T[few])[0]
        trials = np.clip(centre[:, few] + radius[:, few] * steps.T, *self._root)
        reading = best.problem.tape.on(batch.thin(trials))
        tests = [reading.read(each.formula) for each in best.problem.conditions]
        self._try(trials, reading.read(best.problem.confined, best.sign), tests, best, aim)
        return weights  # type: ignore[no-any-return]

    def _try(self, points: Floats, f: Reading, gs: list[Reading], best: Incumbent, aim: Aim) -> None:
        """Offers the lowest point, and one at which f is undefined."""
        admitted = reduce(np.logical_and, [~g.doubt & (g.value[0] >= 0) for g in gs], np.ones_like(f.doubt))
        values = np.where(admitted & ~f.doubt, f.value[1], np.inf)
        k = values.argmin()
        if values[k] < np.inf and f.value[0, k] < _float_above(best.upper):
            best.offer(_exact(points[:, k]), aim)
        for k in np.flatnonzero(admitted & f.void)[:1]:
            best.offer(_exact(points[:, k]), aim)


def _exact(point: Floats) -> Point:
    return tuple(fmpq(*x.as_integer_ratio()) for x in point.tolist())


def _float_above(x: arb) -> float:
    return between(x, x).floats()[1] if x.is_finite() else math.copysign(math.inf, float(x))


def _mean_value(value: Floats, gradient: Floats, offsets: Floats) -> Floats:
    return reduce(batch.add, batch.multiply(gradient, offsets).swapaxes(0, 1), value)


def _centre(cells: Floats, gradient: Floats, free: Mask) -> Floats:
    """Baumann's centre, which gives the mean-value form its best lower bound; the midpoint where that is no guide."""
    share = gradient[0] / (gradient[0] - gradient[1])
    share = np.where(free & (share > 0) & (share < 1), share, 0.5)
    return np.clip(cells[0] + share * (cells[1] - cells[0]), *cells)  # type: ignore[no-any-return]


def _smear(reading: Reading, widths: Floats, even: Floats) -> Floats:
    """Each side's share in a formula's variation on a cell, or failing that its relative width."""
    smear = np.where(widths > 0, np.abs(reading.gradient).max(axis=0) * widths, 0)
    total = smear.sum(axis=0)
    shares = np.where(np.isfinite(total) & ~reading.doubt, smear, even)
    return np.nan_to_num(shares / shares.sum(axis=0))


def _bisected(cells: Floats, lower: Floats, urge: Floats) -> tuple[Floats, Floats, Floats]:
    """Both halves of each cell, across its most urgent side."""
    axes, each = urge.argmax(axis=0), np.arange(lower.size)
    lo, hi = cells[:, axes, each]
    cut = np.where((3 * lo < -hi) & (3 * hi > -lo), 0, lo / 2 + hi / 2)
    vast = (lo > 0) & (hi > 2**20 * lo) | (hi < 0) & (lo < 2**20 * hi)
    cut = np.clip(np.where(vast, np.copysign(np.sqrt(np.abs(lo)) * np.sqrt(np.abs(hi)), lo), cut), lo, hi)
    urge[axes, each] /= 2
    halves = np.concatenate((cells, cells), axis=2)
    halves[1, axes, each] = halves[0, axes, each + lower.size] = cut
    return halves, np.concatenate((lower, lower)), np.concatenate((urge, urge), axis=1)

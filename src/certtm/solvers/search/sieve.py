"""Branch and bound in float64 intervals, on thousands of cells at once.

`screening` bounds every cell, and `curvature` those that need more. What floats cannot settle is left for `cells`.
"""

import copy
from collections.abc import Iterable

import numpy as np
from flint import arb, fmpq
from numpy.typing import NDArray

from certtm.arith.box import Box, Point, Side
from certtm.arith.interval import spanning
from certtm.arith.precision import precision
from certtm.expr.differentiation import partial
from certtm.expr.graph import Expr, Op
from certtm.solvers.search import batch
from certtm.solvers.search.batch import Floats, Mask
from certtm.solvers.search.curvature import second_order
from certtm.solvers.search.descent import descend
from certtm.solvers.search.problem import Aim, Incumbent, Problem
from certtm.solvers.search.screening import Screening
from certtm.solvers.search.setting import End

_LEAST_BATCH = 256  # below this, numpy's overhead is the whole cost
_MOST_BATCH = 4096
_MOST_NUMBERS = 2**23  # cells times variables in the queue
_MOST_IN_DOUBT = 2**15
_MOST_CLUSTERS = 64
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


def _inward(sides: Iterable[tuple[End, End]]) -> Floats:
    """(2, variables, 1): each end, excluded or not, rounded inward. Those of a very thin side may cross."""

    def floats(end: End) -> tuple[float, float]:
        x = end.outer if end.constant.op is Op.NUMBER else end.inner
        return spanning(x, x).floats()

    with precision(64):
        return np.array([(floats(lo)[1], floats(hi)[0]) for lo, hi in sides]).T[:, :, None]


class Sieve:
    """The cells that may hold a point better than the incumbent's, as arrays with one cell in each last index."""

    def __init__(self, problem: Problem) -> None:
        self._root = self._cells = _float_sides(problem.outer)
        self._core = _inward(problem.setting.ends.values())
        self._lower = np.array([-np.inf])
        self._urge = (self._root[1] > self._root[0]) * 1.0  # to cut each side; all 0 if floats can do no more
        self._rounds = 0
        self._descended: Point | None = None  # where the last local search ended
        self._lagrangian: tuple[Expr, list[Expr]] | None = None  # with its partial derivatives
        self._weights = [0.0] * len(problem.conditions)
        self._curvature_pays = False
        self.work = 0.0

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_lagrangian": None}  # quicker to form again than to send

    @property
    def lower(self) -> arb:
        return arb(float(self._lower.min(initial=np.inf)))

    @property
    def swamped(self) -> bool:
        return self._urge.size > _MOST_NUMBERS or int(np.count_nonzero(self._lower == -np.inf)) > _MOST_IN_DOUBT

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
            self.work += 5 * best.problem.calls * lower.size
            screened = Screening(cells, self._root, self._core, best, aim)
            cells, found, urge = screened.cells, np.fmax(lower, screened.lower), screened.urge
            if self._rounds >= 4 and self._rounds.bit_count() == 1 and best.point not in (None, self._descended):
                self._descend(best, aim)
            if self._rounds >= 4 and (self._curvature_pays or self._rounds % 4 == 0):
                self._by_curvature(cells, found, best, aim)
        self._add(cells, found, urge)
        self._remove(np.flatnonzero(self._lower >= batch.float_above(best.upper)))

    def leftovers(self, best: Incumbent, aim: Aim) -> tuple[list[tuple[Box, arb]], arb] | None:
        """A few boxes around the unsettled cells, with lower bounds, and a bound for the rest; None if too many."""
        unsettled = self._unsettled(best, aim)
        cells, lower = self._cells[:, :, unsettled], self._lower[unsettled]
        outer = best.problem.outer
        clusters: list[tuple[Box, arb]] = []
        while lower.size:
            if len(clusters) == _MOST_CLUSTERS:
                return None
            seed = cells[:, :, :1]
            reach = np.maximum((self._root[1] - self._root[0]) / 1024, seed[1] - seed[0])
            near = ((cells[0] >= seed[0] - reach) & (cells[1] <= seed[1] + reach)).all(axis=0)
            ends = batch.exact(cells[0][:, near].min(axis=1)), batch.exact(cells[1][:, near].max(axis=1))
            sides = map(_onto_side, *ends, best.problem.setting.ends.values())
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
        best.offer(batch.exact(point), aim)
        best.simplify(aim, best.upper)
        self._descended, self.work = best.point, self.work + 50 * steps * best.problem.size
        if weights.size:
            self._weights, self._lagrangian = weights.tolist(), None

    def _by_curvature(self, cells: Floats, lower: Floats, best: Incumbent, aim: Aim) -> None:
        """Raises the bounds that fall short, with the multipliers of the last local search for the hypotheses."""
        problem, cutoff = best.problem, batch.float_above(best.cutoff(aim))
        short = np.flatnonzero((lower < cutoff) & (lower > -np.inf))
        if short.size < _FEWEST_FOR_CURVATURE or problem.blurred or len(problem.outer) > _MOST_FOR_CURVATURE:
            return
        if self._lagrangian is None:
            pairs = zip(self._weights, problem.conditions, strict=True)
            formula = best.sign * problem.formula - sum(weight * each.formula for weight, each in pairs if weight > 0)
            self._lagrangian = formula, [partial(formula, name) for name in problem.outer.names]
        found = second_order(problem.tape, *self._lagrangian, cells[:, :, short])
        lower[short] = np.fmax(lower[short], found)
        self._curvature_pays = 8 * int(np.count_nonzero(found >= cutoff)) > short.size
        self.work += problem.size * len(problem.outer) * (70 + 0.25 * short.size)

    def _unsettled(self, best: Incumbent, aim: Aim) -> Mask:
        cutoff = batch.float_above(best.cutoff(aim))
        return self._lower <= cutoff if aim.strict else self._lower < cutoff

    def _workable(self, best: Incumbent, aim: Aim) -> Mask:
        mask: Mask = self._unsettled(best, aim) & self._urge.any(axis=0)
        return mask

    def _add(self, cells: Floats, lower: Floats, urge: Floats) -> None:
        self._cells = np.concatenate((self._cells, cells), axis=2)
        self._lower, self._urge = np.concatenate((self._lower, lower)), np.concatenate((self._urge, urge), axis=1)

    def _remove(self, picked: NDArray[np.intp]) -> tuple[Floats, Floats, Floats]:
        taken = self._cells[:, :, picked], self._lower[picked], self._urge[:, picked]
        keep = np.ones(self._lower.size, dtype=bool)
        keep[picked] = False
        self._cells, self._lower, self._urge = (
            self._cells.compress(keep, 2),
            self._lower[keep],
            self._urge.compress(keep, 1),
        )
        return taken


def _onto_side(a: fmpq, b: fmpq, ends: tuple[End, End]) -> Side:
    """[a, b] moved into the region's side, and reaching its inner part so that it holds the true end.

    A face that was rounded outward may move: every test of it was made on a cell that holds its new place.
    """
    lo, hi = ends
    return min(max(a, lo.outer), hi.inner), max(min(b, hi.outer), lo.inner)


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

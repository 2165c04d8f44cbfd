"""The range of a formula of the state over a span of time: best-first search, over time and the initial values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from heapq import heapify, heappop, heappush
from typing import NoReturn

import numpy as np
from flint import arb, fmpq

from certtm.arith.balls import ZERO, norm
from certtm.arith.box import Side
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, DomainError, Undecided
from certtm.arith.interval import Interval, around, between, symmetric
from certtm.arith.precision import precision
from certtm.expr.calculus import variable
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr
from certtm.models import monomials
from certtm.solvers.ode.control import highest_degree
from certtm.solvers.ode.convolution import convolution
from certtm.solvers.ode.pieces import Piece, Section, Window, during, half, motion, section
from certtm.solvers.ode.problem import ELAPSED
from certtm.solvers.ode.program import CALL, MULTIPLY, Program
from certtm.solvers.ode.tube import Truncation, Tube, run

_NO_BOUND, _INFINITY = arb("-inf"), arb("inf")
_MOST_SPLITS = 3000
_DEEPEST = 120  # splits of a cell on which the formula is still not known to be defined


@dataclass(order=True)
class _Cell:
    """The formula is at least `lower` on it. `value` is its tube, or None where it may not be analytic."""

    lower: arb
    height: int  # minus the number of splits, so that of equal cells the smallest comes first
    inputs: list[Tube] = field(compare=False)
    value: Tube | None = field(compare=False)
    degree: int = field(compare=False)
    sharp: bool = field(compare=False, default=False)


def chords(tube: Tube, dimension: int, degree: int) -> list[Section]:
    """Two sections whose ranges together span the tube's."""
    # The tube is within `bend` of the chord between its ends, as |s^k - s| <= min(1, (k - 1)/4).
    bend = (motion(tube, 2) + 3 * motion(tube, 3)) / 4
    return [section(tube, dimension, degree, at_end, bend) for at_end in (False, True)]


class Search:
    """For one formula in the variables `names`, and in `ELAPSED`."""

    def __init__(self, formula: Expr, names: Sequence[str], pieces: Sequence[Piece], bits: int, budget: Budget) -> None:
        self._formula, self._pieces, self._bits, self._budget = formula, pieces, bits, budget
        self._used = [index for index, name in enumerate(names) if name in formula.names]
        self._names = [*(names[index] for index in self._used), ELAPSED.data]
        self._program = Program(list(map(variable, self._names)), [formula])
        self._linear = not any(each.operation in (MULTIPLY, CALL) for each in self._program.instructions)
        self._dimension = len(pieces[0].box)

    @np.errstate(all="ignore")
    def range(self, span: Side, tol: fmpq | None) -> Interval:
        cells, hull = [], None
        for piece in self._pieces:
            with precision(self._bits):
                for window in piece.windows(span):
                    self._budget.check()
                    cells.append(self._first_cell(window))
                    if (quick := self._quick_range(cells[-1])) is not None:
                        hull = quick if hull is None else hull.hull(quick)
        with precision(self._bits):
            aim = arb(tol) if tol else ZERO if hull is None else hull.width * (1e-4 if self._dimension else 1e-10)
        (lo, lo_met), (minus_hi, hi_met) = (self._least(cells, sign, aim, tol is not None) for sign in (1, -1))
        found = between(lo, minus_hi.neg(exact=True))
        if not (lo_met and hi_met) and self._budget.spent():
            raise self._budget.error(found, f"with the range within {found}")
        if not (lo_met and hi_met) and tol is not None:
            raise BudgetError(
                f"the range is within {found}, but not known to this tol; solve with a smaller tol", found
            )
        return found

    def _least(self, start: list[_Cell], sign: int, aim: arb, strict: bool) -> tuple[arb, bool]:
        """A lower bound of sign·formula, and whether the aim was met.

        If `strict`, that means it is proved to be within `aim` of the least value. If not, the aim allows for the
        flow's own error, and is relaxed as the work mounts.
        """
        with precision(self._bits):
            heap = [self._bounded(cell, sign) for cell in start]
            heapify(heap)
        attained = blurred = _INFINITY  # a value is at most the first; the flow's error hides those above the second
        splits = 0
        while True:
            with precision(self._bits):
                relaxed = aim * arb((1, splits // (40 + len(start) // 2)))
                enough = (attained - aim).upper() if strict else (blurred - relaxed).lower()
                cell = heappop(heap)
                if cell.lower >= enough:
                    return cell.lower, True
                if not cell.sharp:
                    cell, witness = self._sharpened(cell, sign, aim, enough)
                    attained, blurred = min(attained, witness.hi), min(blurred, (witness.lo - witness.width).lower())
                    heappush(heap, cell)
                    continue
                spent = splits > _MOST_SPLITS + 20 * len(start) or self._budget.spent()
                if not cell.lower.is_finite() and (spent or -cell.height > _DEEPEST):
                    self._budget.check()
                    self._refuse([tube.range() for tube in cell.inputs])
                if spent or (cell.lower >= blurred and splits > 200):
                    return cell.lower, False
                splits += 1
                for child in self._children(cell):
                    child = self._bounded(child, sign)
                    heappush(heap, replace(child, lower=max(child.lower, cell.lower)))

    def _first_cell(self, window: Window) -> _Cell:
        inputs, degree = [window.tube(index) for index in self._used], window.step.degree
        if self._dimension and not self._linear:  # room for the terms that products make
            degree = max(degree, min(2 * degree + 2, highest_degree(self._dimension)))
            rows = max(12, len(window.step.deviation[0]) + 2)
            inputs = [_padded(tube, rows, monomials.count(self._dimension, degree)) for tube in inputs]
        return self._cell([*inputs, window.elapsed()], degree, 0)

    def _cell(self, inputs: list[Tube], degree: int, height: int) -> _Cell:
        product = convolution(self._dimension, degree)
        cut = Truncation(max(16, *(tube.centre.length() for tube in inputs)), self._bits - 100, product)
        try:
            value = run(self._program, inputs, cut)[0]
            value.magnitude()
        except Undecided:
            return _Cell(_NO_BOUND, height, inputs, None, degree)
        return _Cell(_NO_BOUND, height, inputs, value, degree)

    def _quick_range(self, cell: _Cell) -> Interval | None:
        ends = [] if cell.value is None else chords(cell.value, self._dimension, cell.degree)
        if ends and self._linear:
            return ends[0].quick_range().hull(ends[1].quick_range())
        try:
            plain = self._natural([tube.range() for tube in cell.inputs])
        except Undecided:
            plain = None
        if not ends:
            return plain
        modelled = ends[0].quick_range().hull(ends[1].quick_range())
        return modelled if plain is None else modelled.intersection(plain)

    def _natural(self, ranges: list[Interval]) -> Interval:
        return enclose(self._formula, dict(zip(self._names, ranges, strict=True)))

    def _bounded(self, cell: _Cell, sign: int) -> _Cell:
        quick = self._quick_range(cell)
        return replace(cell, lower=_NO_BOUND if quick is None else (quick if sign > 0 else -quick).lo)

    def _sharpened(self, cell: _Cell, sign: int, aim: arb, enough: arb) -> tuple[_Cell, Interval]:
        """The cell with a better bound, and an enclosure of a value that is taken near the least."""
        point: tuple[arb, ...] = ()
        lower, at_end = cell.lower, False
        if cell.value is not None:
            ends = chords(cell.value if sign > 0 else -cell.value, self._dimension, cell.degree)
            cutoff = enough if enough.is_finite() else None
            found = [end.least(max(aim.upper(), end.error) / 4, 300, cutoff) for end in ends]
            at_end = found[1][0] < found[0][0]
            lower, point = max(lower, found[at_end][0]), found[at_end][1]
        parts = [section(tube, self._dimension, cell.degree, at_end) for tube in cell.inputs]
        ranges = [around(part.at(point)) + symmetric(part.error) for part in parts]
        try:
            witness = self._natural(ranges)
        except Undecided:
            self._refuse(ranges)
        return replace(cell, lower=lower, sharp=True), witness if sign > 0 else -witness

    def _children(self, cell: _Cell) -> Iterator[_Cell]:
        axis = self._axis(cell)
        for side in (-1, 1):
            if axis is None:
                inputs = [during(tube, fmpq(1 + side, 4), fmpq(3 + side, 4)) for tube in cell.inputs]
            else:
                inputs = [half(tube, self._dimension, cell.degree, axis, side) for tube in cell.inputs]
            yield self._cell(inputs, cell.degree, cell.height - 1)

    def _axis(self, cell: _Cell) -> int | None:
        """The initial value to split, or None for the time."""
        value = cell.value
        if not self._dimension or (value is not None and motion(value, 2) > 4 * (value.radius + value.spill)):
            return None
        involved = monomials.exponents(self._dimension, cell.degree) > 0
        shares = np.zeros(self._dimension + 1)
        for tube in cell.inputs if ELAPSED.data in self._formula.names else cell.inputs[:-1]:
            sizes = np.zeros_like(shares)
            sizes[-1] = float(norm(tube.centre.right_shift(1))) / 2
            if tube.deviation is not None:
                sizes[:-1] = np.abs(tube.deviation[0]) @ involved
                sizes[-1] += np.abs(tube.deviation[1:]).sum() / 2
            shares += np.nan_to_num(sizes / sizes.sum())
        axis = int(shares.argmax())
        return None if axis == self._dimension else axis

    def _refuse(self, ranges: list[Interval]) -> NoReturn:
        where = ", ".join(f"{name} in {x:.6}" for name, x in zip(self._names[:-1], ranges, strict=False))
        raise DomainError(f"the formula may be undefined on the flow{f', at {where}' if where else ''}")


def _padded(tube: Tube, rows: int, size: int) -> Tube:
    if tube.deviation is None:
        return tube
    deviation = np.pad(tube.deviation, ((0, rows - len(tube.deviation)), (0, size - tube.deviation.shape[1])))
    return Tube(tube.centre, deviation, tube.radius, tube.spill)

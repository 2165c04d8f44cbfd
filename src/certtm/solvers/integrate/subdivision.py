"""Adaptive subdivision: the widest cells are refined, here or on workers, until the sum is narrow enough."""

import heapq
import math
from itertools import count
from typing import NamedTuple

from flint import arb, fmpq

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, DomainError
from certtm.arith.interval import Interval, between
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import simplest_between
from certtm.arith.precision import precision
from certtm.expr.graph import Expr
from certtm.expr.region import Region
from certtm.solvers.integrate.cell import Cell, assessed, refined
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ends import rational_cells
from certtm.solvers.integrate.faults import near
from certtm.solvers.integrate.tape import tape_of
from certtm.solvers.parallel import Workers

_SLICE = 300_000  # the work between two reports, and of one task on a worker
_MOST_CELLS = 1_000_000
_DEEPEST_DOUBT = 160  # splits of a cell that has no value, beyond those that bring its sides down to 1


class Subdivision:
    """An integral as a sum over cells. `value` holds it once every cell has one."""

    def __init__(self, formula: Expr, region: Region, effort: Effort, workers: Workers) -> None:
        self._formula, self._effort, self._workers = formula, effort, workers
        self._cells = rational_cells(formula, region)
        self._blurred = any(tape_of(cell.formula, region.names).blurred for cell in self._cells)
        self.dimension = len(region.names)
        self.value: Interval | None = None

    def start(self) -> None:
        """Prove that the integrand is defined, and find a first enclosure."""
        first = self._cells
        try:
            self._cells = assessed(first, None, self._effort)
            self._work(None, None)
        except DomainError as error:
            box, witness = first[0].box, error.witness or {}
            point = tuple(fmpq(*witness[name].as_integer_ratio()) for name in box.names if name in witness)
            # At an irrational end the subterm at fault is written in other variables, which would only confuse.
            if len(point) == len(box) and any(c.formula is not self._formula and c.box.holds(point) for c in first):
                raise DomainError(f"it cannot be shown to be defined {near(box, point)}", witness) from None
            raise

    def mass(self) -> arb:
        """A lower bound of the integral of |f|."""
        with precision(64):
            return sum((abs(cell.value).lo for cell in self._cells if cell.value is not None), ZERO).lower()

    def narrow(self, goal: arb) -> None:
        """Until the width is at most `goal`, or balls in the formula account for most of it."""
        threshold = goal
        while True:
            with precision(64):
                values = [(cell.settled, cell.value.width) for cell in self._cells if cell.value is not None]
                fixed, loose = (sum((w for settled, w in values if settled is kind), ZERO) for kind in (True, False))
                allowed = (goal * 0.99 - fixed if fixed < goal * 0.98 else fixed / 4).lower()
                if not loose > allowed:
                    return
                widest = max(width for settled, width in values if not settled)
                # Cells that the threshold was kept for add up to too much, so it falls in proportion.
                threshold = (threshold / 2 if widest > threshold else widest * allowed / loose / 2).lower()
                if self._blurred:  # by small steps, to notice when the balls are all that is left
                    threshold = max(threshold, (widest / 16).lower())
            self._work(threshold, allowed)

    def _work(self, threshold: arb | None, goal: arb | None) -> None:
        """Refine every cell that has no value or is wider than the threshold."""
        try:
            while pending := [cell for cell in self._cells if _open(cell, threshold)]:
                if len(self._cells) > _MOST_CELLS:
                    raise BudgetError(f"the limit of {_MOST_CELLS:,} cells was reached; raise the tolerance")
                self._effort.spend(len(self._cells))
                rest = [cell for cell in self._cells if not _open(cell, threshold)]
                try:
                    self._advance(pending, threshold, goal)
                finally:
                    self._cells = rest + pending
                self._effort.budget.report(len(rest) / len(self._cells), f"{len(self._cells):,} cells")
        finally:
            # An interrupted step may leave a cell without a value. The earlier sum is still true then.
            values = [cell.value for cell in self._cells if cell.value is not None]
            if len(values) == len(self._cells):
                # Never wider than before, which the shares of a product rely on.
                total = exact_sum(values)
                self.value = total if self.value is None else total.intersection(self.value)

    def _advance(self, cells: list[Cell], threshold: arb | None, goal: arb | None) -> None:
        """A slice of work on the cells, in place."""
        effort, workers = self._effort, self._workers
        limits = None if threshold is None or goal is None else (between(threshold, threshold), between(goal, goal))
        task = _Task(cells, limits, len(self._cells), effort.budget.remaining())
        if not workers.remote or len(cells) < 2 or effort.done < _SLICE:
            _refine_widest(task, effort, _SLICE / 4 if workers.remote else _SLICE)
            return
        hands = min(len(cells), 2 * workers.count)
        cells.sort(key=_urgency)
        dealt = [cells[k::hands] for k in range(hands)]
        for k, (hand, work) in workers.completed(_on_worker, [task._replace(cells=hand) for hand in dealt]):
            dealt[k] = hand
            effort.done += work
        cells[:] = [cell for hand in dealt for cell in hand]


class _Task(NamedTuple):
    cells: list[Cell]
    limits: tuple[Interval, Interval] | None  # the threshold and the goal, as points that pickle
    others: int  # how many cells share the goal
    seconds: float


def _on_worker(task: _Task) -> tuple[list[Cell], float]:
    task = task._replace(cells=task.cells.copy())  # a thread shares the list with its caller
    effort = Effort(Budget(task.seconds), math.inf)
    try:
        _refine_widest(task, effort, 2 * _SLICE)
    except BudgetError:
        if not effort.budget.spent():  # any other limit would be met again each time that the cell is sent
            raise
    return task.cells, effort.done


def _refine_widest(task: _Task, effort: Effort, work: float) -> None:
    """The task's list has the same total whenever this ends, by an exception too."""
    threshold, goal = (None, None) if task.limits is None else (end.lo for end in task.limits)
    ticket, stop = count(), effort.done + work
    heap = sorted((_urgency(cell), next(ticket), cell) for cell in task.cells)
    done: list[Cell] = []
    try:
        while heap and effort.done < stop:
            cell = heap[0][2]
            if cell.value is None:
                _check_depth(cell)
            with precision(64):
                # The shares add up to less than the goal for any number of cells that fits in memory.
                share = 32 * (task.others + len(done) + len(heap))
                target = None if threshold is None or goal is None else min(threshold, (goal / share).lower())
            parts = refined(cell, target, effort)
            heapq.heappop(heap)
            for part in parts:
                if _open(part, threshold):
                    heapq.heappush(heap, (_urgency(part), next(ticket), part))
                else:
                    done.append(part)
    finally:
        task.cells[:] = done + [cell for _, _, cell in heap]


def _open(cell: Cell, threshold: arb | None) -> bool:
    return cell.value is None or (threshold is not None and not cell.settled and cell.value.width > threshold)


def _urgency(cell: Cell) -> tuple[int, int]:
    """Cells with no value come first, and the smallest of them, so that a fault is run down promptly."""
    return (0, -len(cell.cuts)) if cell.value is None else (1, -binary_exponent(cell.value.width))


def _check_depth(cell: Cell) -> None:
    box = cell.box
    longest = max(hi - lo for lo, hi in box.sides)
    if longest == 0 or (len(cell.cuts) >= _DEEPEST_DOUBT and longest < fmpq(1, 2**20)):
        if cell.defined:
            raise BudgetError("the integrand is defined, but no enclosure of it was found on one tiny cell")
        point = tuple(simplest_between(*side) for side in box.sides)
        raise DomainError(f"{cell.doubt} {near(box, point)}", box.named(point))


def exact_sum(values: list[Interval]) -> Interval:
    """A sum whose rounding is negligible beside its width."""
    with precision(enough_bits(values)):
        return sum(values[1:], values[0])


def enough_bits(values: list[Interval]) -> int:
    """A precision that keeps all that the ends of these intervals say."""
    return min(MAX_PRECISION, 64 + max(end.bits() for value in values for end in value) + _spread(values))


def _spread(values: list[Interval]) -> int:
    with precision(64):
        widest = max(value.width for value in values)
        largest = max(value.magnitude for value in values)
        return 256 if widest.is_zero() else max(0, binary_exponent(largest) - binary_exponent(widest))

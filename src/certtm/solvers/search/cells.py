"""Best-first branch and bound on exact cells, with a Taylor model on each. Order and precision follow the need."""

import copy
import heapq
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from flint import arb

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, Undecided
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.precision import precision
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly, interval_step
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.solvers.search.cutting import halves, halvings, ordinary, resolution, simplest
from certtm.solvers.search.local_bound import FLOAT_BITS, Estimate, estimate, most_order
from certtm.solvers.search.posing import point_text
from certtm.solvers.search.problem import INFINITY, MINUS_INFINITY, Aim, Incumbent, Problem
from certtm.solvers.search.setting import Condition, partial_terms, variable
from certtm.solvers.search.touching import Closer

_DOUBT_BITS = 200  # of subdivision in all, after which a formula is given up as not provably defined
_LEVEL_BITS = 400  # the same for a proof
_MOST_DOUBT_PRECISION = 8192
_MOST_BLIND = 40
_MOST_STUCK = 16


@dataclass(order=True)
class Cell:
    """A box, a lower bound that holds on it, and the order and precision of its next model."""

    lower: arb
    height: int  # minus the depth, so that ties go to the deepest
    box: Box = field(compare=False)
    order: int = field(compare=False)
    bits: int = field(compare=False)
    tame: bool = field(default=False, compare=False)  # models converge here, so intervals would add nothing


class Cells:
    """The cells that may hold a point better than the incumbent's. One that `closer` proves is dropped."""

    def __init__(self, problem: Problem, closer: Closer | None = None, order: int = 0, bits: int = 0) -> None:
        single = len(problem.outer) <= 1
        self._start = order or (14 if single else 3), bits or (128 if single else FLOAT_BITS)
        self._queue = [Cell(MINUS_INFINITY, 0, problem.outer, *self._start)]
        self._stuck: list[Cell] = []
        self._floor = INFINITY
        self._closer = closer
        self._blind = 0  # cells in a row on which the formula could not be told from the level
        self.fault: DomainError | None = None
        self.touched = False
        self.wild = 0  # cells on which a model did not converge
        self.work = 0.0

    @property
    def lower(self) -> arb:
        return min([self._floor, *(cell.lower for cell in self._queue[:1] + self._stuck)])

    @property
    def blind(self) -> bool:
        """Whether the formula seems to equal the level throughout, by an identity that is not known."""
        return self._blind > _MOST_BLIND

    @property
    def obstacle(self) -> Box | None:
        """Where the lowest bound is."""
        return min(self._queue[:1] + self._stuck).box if self._queue or self._stuck else None

    def pending(self, best: Incumbent, aim: Aim) -> int:
        """Zero if no work is left, else about how many cells need some."""
        idle = not self._queue or aim.reaches(self._queue[0].lower, best.cutoff(aim))
        return 0 if idle or len(self._stuck) > _MOST_STUCK else len(self._queue)

    def restart(self, boxes: Iterable[tuple[Box, arb]], floor: arb) -> None:
        """Takes over from another engine: these boxes with their lower bounds, and a bound for all else."""
        self._queue = sorted(Cell(lower, 0, box, *self._start) for box, lower in boxes)
        self._stuck, self._floor, self.fault = [], floor, None

    def deal(self, best: Incumbent, aim: Aim, hands: int) -> list["Cells"]:
        """Moves the most promising cells into new engines, evenly."""
        dealt = [heapq.heappop(self._queue) for _ in range(min(len(self._queue), 2000 * hands))]
        shares = [copy.copy(self) for _ in range(hands)]
        for k, share in enumerate(shares):
            share._queue, share._stuck, share.work = dealt[k::hands], [], 0.0
        return shares

    def absorb(self, share: "Cells") -> None:
        for cell in share._queue:
            heapq.heappush(self._queue, cell)
        self._stuck += share._stuck
        self._blind, self.fault = max(self._blind, share._blind), self.fault or share.fault
        self.touched |= share.touched
        self.work += share.work

    def advance(self, best: Incumbent, aim: Aim) -> None:
        """Inspects the cell with the lowest bound."""
        cell = heapq.heappop(self._queue)
        with precision(min(max(cell.bits, 64 + resolution(cell.box)), MAX_PRECISION)):
            for piece in self._inspect(cell, best, aim):
                if piece.lower <= best.upper and piece.lower < INFINITY:
                    heapq.heappush(self._queue, piece)

    def _inspect(self, cell: Cell, best: Incumbent, aim: Aim) -> list[Cell]:
        problem, box = best.problem, cell.box
        self.work += 100 + 10 * problem.size
        live = _live_conditions(problem, box)
        if live is None:
            return []
        cell = replace(cell, lower=cell.lower if cell.tame else max(cell.lower, _natural(problem, best.sign, box)))
        if aim.reaches(cell.lower, best.cutoff(aim)):
            return [cell]

        axis = _widest(problem, box, cell.lower)
        if cell.lower == MINUS_INFINITY and axis is not None and cell.height % len(box):
            return self._split(cell, problem)  # a model that fails is dear, so it waits until each side has been cut

        found = estimate(problem, best.sign, box, live, cell.order, cell.bits, best.cutoff(aim), aim.tolerance / 8)
        self.work += found.work
        cell.lower = max(cell.lower, found.lower)
        if aim.reaches(cell.lower, best.cutoff(aim)):
            return [cell]
        value = best.offer(found.point, aim, found.value)
        if not aim.reaches(cell.lower, best.cutoff(aim)):
            best.offer(simplest(box), aim)
        if aim.reaches(cell.lower, best.cutoff(aim)) or aim.fails(best.upper):
            return [cell]

        # A hypothesis that holds only at an excluded end, as x^2 >= x does on (0, 1), is never ruled out by enclosures.
        if len(box) == 1 and value is None and any(_fails_throughout(each, problem, box) for each in live):
            return []
        # A simple point of contact has been tried by now, and any other is worth a search only on a small cell.
        contact = best.upper * 2**30 <= -cell.lower or -cell.height >= 6 * len(box)
        if self._closer is not None and contact and cell.lower > MINUS_INFINITY:
            self.work += 40 * problem.size
            if self._closer(box):
                self.touched = True
                return []
        if self._hopeless(cell, value, best, aim):
            self._stuck.append(cell)
            return []
        return self._refined(cell, found, value, best, aim)

    def _refined(self, cell: Cell, found: Estimate, value: Interval | None, best: Incumbent, aim: Aim) -> list[Cell]:
        """The cell again, with a better model to come, or else its halves."""
        problem, box, order, bits = best.problem, cell.box, cell.order, cell.bits
        if cell.lower == MINUS_INFINITY and value is not None and bits < _MOST_DOUBT_PRECISION:
            point = ordinary(box)
            if _natural(problem, 1, Box.at(box.names, point)) == MINUS_INFINITY and best.offer(point, aim) is not None:
                return [replace(cell, bits=2 * max(bits, 64))]  # the doubt comes from rounding
        if not self._blind:
            order, bits = _next_model(cell, found, value, best.cutoff(aim), aim)
        sharper = bits > cell.bits and found.blur > found.radius
        longer = order >= 1.25 * cell.order and found.gain >= 2.5 and found.radius > found.blur
        cell.tame = found.gain >= 1 and len(box) == 1
        self.wild += not cell.tame
        if found.modelled and (sharper or longer):
            return [replace(cell, order=order, bits=bits)]
        return self._split(replace(cell, order=order, bits=bits), problem)

    def _split(self, cell: Cell, problem: Problem) -> list[Cell]:
        axis = _widest(problem, cell.box, cell.lower)
        if axis is None:  # a single point, where only precision helps
            return [replace(cell, bits=2 * cell.bits)]
        return [replace(cell, height=cell.height - 1, box=half) for half in halves(cell.box, axis, problem.outer)]

    def _hopeless(self, cell: Cell, value: Interval | None, best: Incumbent, aim: Aim) -> bool:
        """Whether to give the cell up. If the formula is not known to be defined on it, that sets `fault`."""
        problem, box = best.problem, cell.box
        axis = _widest(problem, box, cell.lower)
        point, defined = ordinary(box), cell.lower > MINUS_INFINITY
        # Cuts towards 0 take many bits at a time, so they can go further.
        cuts = 0 if axis is None else halvings(box, axis, problem.outer) // (6 if 0 in box.sides[axis] else 1)
        if axis is None:
            hopeless = cell.bits >= (MAX_PRECISION if defined and aim.tolerance > 0 else _MOST_DOUBT_PRECISION)
        elif not defined:
            hopeless = cuts >= max(40, _DOUBT_BITS // len(box))
            if value is None and cell.height < -8 and problem.inner.holds(point) and problem.admits(point):
                hopeless |= best.offer(point, aim) is None
        elif aim.tolerance > 0:
            hopeless = cuts >= 4096 + 4 * cell.bits
        else:
            hopeless = cuts >= max(64, _LEVEL_BITS // len(box))
            blind = _holds(value, aim.level) and _holds(best.offer(point, aim), aim.level)
            self._blind = self._blind + 1 if blind else 0
            hopeless |= self.blind
        if hopeless and not defined:
            self.fault = self.fault or _fault(problem, box)
        return hopeless


def _holds(value: Interval | None, level: arb) -> bool:
    return value is not None and value.lo <= level <= value.hi


def _live_conditions(problem: Problem, box: Box) -> list[Condition] | None:
    """The hypotheses that may fail on the cell, or None if one fails throughout."""
    live = []
    for each in problem.conditions:
        try:
            values = as_interval(enclose_exactly(each.formula, box))
        except Undecided:
            live.append(each)
            continue
        except DomainError:
            return None
        if values.hi < 0 or (each.strict and values.hi <= 0):
            return None
        if not values.lo > 0:
            live.append(each)
    return live


def _fails_throughout(condition: Condition, problem: Problem, box: Box) -> bool:
    return Closer(-condition.formula, problem.setting, not condition.strict)(box)


def _natural(problem: Problem, sign: int, box: Box) -> arb:
    try:
        values = enclose(problem.confined, box.intervals())
    except Undecided:
        return MINUS_INFINITY
    return values.lo if sign > 0 else (-values).lo


def _next_model(cell: Cell, found: Estimate, value: Interval | None, cutoff: arb, aim: Aim) -> tuple[int, int]:
    """The order and precision that should settle this cell or its halves."""
    if not found.modelled:
        return cell.order, cell.bits
    wanted = aim.tolerance / 8 if aim.tolerance > 0 else found.variation * arb((1, -60))
    if value is not None:
        wanted = max(wanted.lower(), value.width, ((value.lo - cutoff) / 4).lower() if cutoff.is_finite() else ZERO)
    if not wanted > 0 or not cutoff.is_finite():
        return cell.order, cell.bits
    bits = cell.bits
    if found.blur > wanted:
        missing = binary_exponent(found.blur) - binary_exponent(wanted)
        bits = min(max(bits, 64) + min(missing, 4 * bits) + 32, MAX_PRECISION)
    digits = binary_exponent(found.scale) - binary_exponent(wanted)
    free = sum(lo < hi for lo, hi in cell.box.sides)
    order = int(min(digits, 10**6) / min(max(found.gain, 2.5), 16)) + 2
    least, most = (8, max(most_order(1, bits), cell.order)) if free <= 1 else (3, most_order(free, bits))
    return min(max(order, least), most), bits


def _fault(problem: Problem, box: Box) -> DomainError:
    """It names the last subterm that cannot be enclosed although its arguments can."""
    culprit, values = problem.formula, {variable(name): side for name, side in box.intervals().items()}
    for term in postorder(problem.confined):
        if term not in values and all(arg in values for arg in term.args):
            try:
                values[term] = interval_step(term, [values[arg] for arg in term.args])
            except Undecided:
                culprit = problem.sources.get(term, term)
    point = box.named(simplest(box))
    trouble = "is undefined, or cannot be shown to be defined," if partial_terms(culprit) else "is too large to enclose"
    return DomainError(f"{brief(culprit)} {trouble} next to {point_text(point) or 'every point'}", point)


def _widest(problem: Problem, box: Box, lower: arb) -> int | None:
    """The side to cut. While the formula may be undefined, only the variables that cause the doubt count."""
    axes = [axis for axis, (lo, hi) in enumerate(box.sides) if lo < hi]
    if len(axes) > 1 and lower == MINUS_INFINITY and not problem.conditions:
        doubted = frozenset().union(*(term.args[-1].names for term in partial_terms(problem.confined)))
        axes = [axis for axis in axes if box.names[axis] in doubted] or axes
    return min(axes, key=lambda axis: (halvings(box, axis, problem.outer), axis), default=None)

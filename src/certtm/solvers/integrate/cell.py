"""One cell of a subdivision: enclosing its integral by the rule that suits it, and splitting it."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from flint import acb, arb, fmpq

from certtm.arith.balls import ONE, UNIT, ZERO, binary_exponent
from certtm.arith.box import Box, Side
from certtm.arith.errors import BudgetError, DomainError, InputError, Undecided
from certtm.arith.interval import Interval, around, spanning
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.precision import precision
from certtm.expr.graph import Expr
from certtm.solvers.integrate import gauss, kinks, taylor
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.faults import look_for_fault
from certtm.solvers.integrate.ranges import ranges
from certtm.solvers.integrate.tape import Tape, tape_of

_MOST_PIECES = 400  # that kinks make in one step
_CROWDED = 3
_MOST_CANCELLATION = 4096  # bits


@dataclass(frozen=True)
class Cell:
    """The integral of a formula over a box. After a change of variables, neither is the user's any more."""

    formula: Expr
    box: Box
    defined: bool = False  # the integrand is proved to be defined on it
    cuts: tuple[int, ...] = ()  # the axes split so far
    crowding: int = 0  # how many of those splits left both halves stuck
    # What was found on this box:
    value: Interval | None = None
    doubt: str = ""  # why there is no value
    stuck: bool = False  # it has no complex bound
    spare: bool = False  # its rule could do better on the same box
    settled: bool = False  # the width comes from balls in the formula, so splitting would not help
    axis: int | None = None  # the variable that most needs splitting, if one is known


def refined(cell: Cell, target: arb | None, effort: Effort) -> list[Cell]:
    """Cells with the same total, each aiming at a width of `target`. With no target, any enclosure will do."""
    if cell.spare:
        return [replace(new, spare=False) for new in assessed([cell], target, effort)]
    axis = _widest(cell, range(len(cell.box))) if cell.axis is None else cell.axis
    halves = [
        Cell(cell.formula, box, cell.defined, (*cell.cuts, axis), cell.crowding) for box in _halves(cell.box, axis)
    ]
    parts = assessed(halves, target, effort)
    return [replace(part, crowding=part.crowding + 1) for part in parts] if all(p.stuck for p in parts) else parts


def assessed(cells: list[Cell], target: arb | None, effort: Effort) -> list[Cell]:
    """The cells with values, or the pieces that their kinks cut them into."""
    waiting, done = cells.copy(), list[Cell]()
    while waiting:
        cell = waiting.pop()
        found = _assess(cell, target, len(waiting) + len(done) < _MOST_PIECES, effort)
        if isinstance(found, Cell):
            done.append(found)
        else:
            waiting += [Cell(*piece, defined=True) for piece in found]
    return done


def _assess(cell: Cell, target: arb | None, unfold: bool, effort: Effort) -> Cell | list[kinks.Piece]:
    box, formula, crowded = cell.box, cell.formula, cell.crowding >= _CROWDED * len(cell.box)
    volume = math.prod((hi - lo for lo, hi in box.sides), start=fmpq(1))
    with precision(64):
        error = None if target is None or volume == 0 else (target / arb(2 * volume)).lower()  # allowed in the mean
    bits, blur = _probe(tape_of(formula, box.names), box, error, effort)
    with precision(bits):
        try:
            found = ranges(formula, box, cell.defined, effort)
        except DomainError as failure:
            if not cell.defined:
                if not isinstance(failure, Undecided):
                    raise
                look_for_fault(formula, box, effort)
            elif unfold and (pieces := kinks.unfolded(formula, box, ONE, False, effort)):
                return pieces  # which leave out the parts of no weight, where a branch may be undefined
            return replace(cell, doubt=str(failure), spare=False)
        mean = found[formula]
        cell = Cell(kinks.resolved(formula, found), box, True, cell.cuts, cell.crowding, spare=True)
        if error is not None and mean.width > error:
            pieces = kinks.unfolded(cell.formula, box, error / mean.width, crowded, effort) if unfold else None
            if pieces is not None:
                return pieces
            # A Taylor model is dear, and gains nothing at an isolated singularity, where bisection does well.
            model = found.modelled or (crowded and (len(box) == 1 or found.clipped or bool(kinks.switches(formula))))
            cell, mean = _by_a_rule(cell, mean, max(error, (blur / 64).lower()), model, effort)
            cell = replace(cell, settled=bool(blur > error and mean.width < 3 * blur))
        return replace(cell, value=mean * spanning(volume, volume))


def _by_a_rule(cell: Cell, mean: Interval, error: arb, model: bool, effort: Effort) -> tuple[Cell, Interval]:
    """A narrower mean, and the cell with a note of how to go on."""
    box, tape = cell.box, tape_of(cell.formula, cell.box.names)
    planned = gauss.plan(tape, box, error / 2, effort)
    axes = [axis for axis in planned if axis is not None]
    if len(axes) == len(box):
        cell = replace(cell, spare=False, axis=max(range(len(box)), key=lambda k: axes[k].nodes))
        if gauss.affordable(axes, len(cell.cuts)) and (ball := gauss.mean(tape, box, axes, effort)).is_finite():
            mean = mean.intersection(around(ball))
            cell = replace(cell, spare=bool(mean.width <= 2 * error))
        return cell, mean
    # A singularity along a face is best cut off by thinner and thinner slices parallel to it.
    stuck = [k for k, axis in enumerate(planned) if axis is None]
    freeing = stuck[1:] and (_freeing(tape, box, stuck, _halves) or _freeing(tape, box, stuck, _faces))
    if model or not tape.continuable:
        with suppress(DomainError, InputError):
            mean = mean.intersection(taylor.mean(cell.formula, box, error, effort))
    return replace(cell, stuck=True, spare=False, axis=_widest(cell, freeing or stuck)), mean


def _probe(tape: Tape, box: Box, error: arb | None, effort: Effort) -> tuple[int, arb]:
    """The precision at which one sample of f is well within `error`, and the radius that no precision removes."""
    point = [lo + (hi - lo) * fmpq(37 + 6 * (k % 7), 101) for k, (lo, hi) in enumerate(box.sides)]
    position = max((_size(max(-lo, hi)) - _size(hi - lo) for lo, hi in box.sides if lo < hi), default=0)
    least = bits = 64 * math.ceil((position + 60) / 64)
    before = None
    while bits < MAX_PRECISION:
        effort.spend(tape.length * (bits / 512) ** 2)
        with precision(bits):
            try:
                sample = tape.values([arb(x) for x in point])
            except Undecided:
                sample = arb.nan()
            if not sample.is_finite():
                if bits > least + _MOST_CANCELLATION:
                    return least, ZERO
                bits *= 2
                continue
            radius = max(sample.rad(), (abs(sample) * arb((1, -bits))).upper())  # an exact sample is mere luck
            if error is None or radius * 2**20 <= error:
                return bits, ZERO
            if tape.blurred and before is not None and 2 * radius > before:
                return bits, radius
            missing = 0 if tape.blurred else binary_exponent(radius) - binary_exponent(error)
            before, bits = radius, bits + min(64 * (max(missing + 24, 0) // 64 + 1), max(bits // 4, _MOST_CANCELLATION))
    raise BudgetError(f"this needs more than the limit of {MAX_PRECISION:,} bits of precision; raise the tolerance")


def _freeing(tape: Tape, box: Box, axes: list[int], parts: Callable[[Box, int], Iterable[Box]]) -> list[int]:
    """The axes that have a part clear of singularities."""
    return [axis for axis in axes if any(_analytic(tape, part) for part in parts(box, axis))]


def _faces(box: Box, axis: int) -> list[Box]:
    return [box.with_side(axis, end, end) for end in box.sides[axis]]


def _analytic(tape: Tape, box: Box) -> bool:
    return tape.modulus([acb(arb((lo + hi) / 2) + UNIT * arb((hi - lo) / 2)) for lo, hi in box.sides]) is not None


def _widest(cell: Cell, axes: range | list[int]) -> int:
    """The one that has been split least, but never a side that is a point."""
    return min(axes, key=lambda k: (cell.box.sides[k][0] == cell.box.sides[k][1], cell.cuts.count(k)))


def _halves(box: Box, axis: int) -> tuple[Box, Box]:
    lo, hi = box.sides[axis]
    cut = fmpq(0) if lo < 0 < hi else _geometric_middle((lo, hi)) if lo >= 0 else _geometric_middle((-hi, -lo))
    if cut is None:
        return box.split(axis)
    cut = cut if lo >= 0 else -cut
    return box.with_side(axis, lo, cut), box.with_side(axis, cut, hi)


def _geometric_middle(side: Side) -> fmpq | None:
    """Of a side in [0, ∞) that spans many binades, counted from 1 if it starts at 0."""
    first, last = _size(side[0]) if side[0] else 0, _size(side[1])
    return fmpq(2) ** ((first + last) // 2) if last - first > 6 else None


def _size(number: fmpq) -> int:
    """About log₂|number|."""
    return int(number.p.bit_length() - number.q.bit_length())

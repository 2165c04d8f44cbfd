"""`solve_ivp`: march, measure the result, and march again more finely or on smaller boxes."""

import math
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, CerttmError, DomainError, FixpointError
from certtm.arith.interval import Interval
from certtm.arith.precision import precision
from certtm.expr.reading import as_tolerance
from certtm.models import monomials
from certtm.solvers.ode.control import FLOAT_BITS, log2
from certtm.solvers.ode.flow import Flow
from certtm.solvers.ode.goals import POINT_BITS, shortfalls
from certtm.solvers.ode.march import Run, Stop, Task, march
from certtm.solvers.ode.pieces import Extent, Piece, extents
from certtm.solvers.ode.problem import Problem, read_problem, thinness
from certtm.solvers.ode.step import Step
from certtm.solvers.parallel import Workers

MOST_BITS = 2**14
MOST_STEPS = 100_000  # of one piece; a timeout lifts this limit and the next
MOST_PIECES = 512
MOST_BYTES = 640 * 2**20  # of stored steps

_FAILED = (Stop.STALLED, Stop.BLURRED)


def solve_ivp(
    rhs: Any,
    initial: Any,
    span: Any,
    tol: Any = None,
    *,
    parameters: Any = None,
    time: Any = "t",
    timeout: Any = None,
    executor: Any = None,
) -> Flow:
    """Enclose every solution of the equations `rhs` from the values or ranges `initial`, over span = (start, end).

    At the end time each enclosure is at most `tol` wider than the true set of values. With no `tol`, a single
    trajectory gets about 15 digits, and a box comes within 2% of its hull. An error's `partial` is the flow so far.

    >>> import certtm as ct
    >>> flow = ct.solve_ivp({"x": "x"}, {"x": 1}, (0, 1), tol="1e-30")
    >>> print(f'{flow(1)["x"]:.25}')
    [2.71828182845904523536028..., 2.71828182845904523536028...]
    """
    budget = Budget(timeout)
    problem = read_problem(rhs, initial, span, parameters, time)
    return _Solver(problem, None if tol is None else as_tolerance(tol), budget, Workers(executor, budget)).solve()


@dataclass
class _Part:
    """A box, and its latest march. `ends` is the state at the end time, if it got there."""

    box: Box
    bits: int
    run: Run = field(default_factory=Run)
    ends: list[Extent] = field(default_factory=list)

    @property
    def reach(self) -> fmpq:
        return self.run.steps[-1].end


@np.errstate(all="ignore")
def _marched(task: Task) -> _Part:
    part = _Part(task.box, task.bits, march(task))
    if part.run.stop is Stop.END and task.length == task.problem.length():
        piece = Piece(task.box, part.run.steps)
        lo, hi = task.problem.clock.elapsed(task.problem.end, piece.bits)
        with precision(piece.bits):
            part.ends = extents(piece, (max(lo, fmpq(0)), min(hi, piece.reach)), task.problem.shown)
    return part


class _Solver:
    """`_parts` always covers the initial box with valid flows, so there is always a partial result."""

    def __init__(self, problem: Problem, tol: fmpq | None, budget: Budget, workers: Workers) -> None:
        self._problem, self._tol, self._budget, self._workers = problem, tol, budget, workers
        self._box, self._length = problem.box(), problem.length()
        self._thin = thinness(self._box)
        self._limited = budget.remaining() == math.inf
        self._parts: list[_Part] = []

    def solve(self) -> Flow:
        if self._box:
            self._solve_box()
        else:
            self._solve_point()
        return self._flow()

    def _solve_point(self) -> None:
        with precision(64):
            size = max(abs(end) for side in self._problem.initial.outer(64).sides for end in side)
            digits = POINT_BITS if self._tol is None else max(0, math.ceil(log2(arb((size or 1) / self._tol))))
        # Spare bits cost less than a second march. A quick one comes first if many are needed: it may fail.
        bits, before = digits + 32 if digits < 224 else 80, math.inf
        while True:
            part = self._trajectory(self._box, bits, digits, self._length)
            if part.run.stop is not Stop.END:
                raise self._failure(part)
            miss = self._misses()[0]
            if miss <= 0 or (miss > before - 2 and self._tol is None):
                return
            bits = part.bits + max(32, math.ceil(min(miss, MOST_BITS) * 1.02) + 8)
            if miss > before - 2 or bits > MOST_BITS:
                cause = f"the limit of {MOST_BITS:,} bits" if bits > MOST_BITS else "the uncertainty of the input"
                raise BudgetError(f"the width at the end time is held above tol by {cause}; raise tol", self._flow())
            before = miss

    def _trajectory(self, point: Box, bits: int, digits: int, length: fmpq) -> _Part:
        """One trajectory, with more bits for as long as they take it further."""
        before = None
        while True:
            part = _marched(self._task(point, bits, 1)._replace(length=length))
            if not point and (not self._parts or part.reach >= self._parts[0].reach):
                self._parts = [part]
            if part.run.stop not in _FAILED:
                return part
            same = before is not None and part.reach <= before + before / 2**20
            if (same and (part.reach > 0 or bits > 400)) or (part.reach > 0 and _is_accurate(part.run.steps[-1])):
                return part
            # Digits are lost at about a steady rate.
            bits = math.ceil(bits * float(min(length / part.reach, fmpq(4))) if part.reach else 3 * bits)
            bits, before = bits + min(digits, 64), part.reach
            if bits > MOST_BITS:
                where = self._problem.clock.rough(part.reach)
                raise BudgetError(f"past {where} the solution needs more than {MOST_BITS:,} bits", self._flow())

    def _solve_box(self) -> None:
        bits = 20 if len(self._box) < 4 else 18
        if self._tol is not None:
            widest = max(hi - lo for lo, hi in self._box.sides)
            bits = min(max(bits, int((widest / self._tol).ceil().bit_length()) + 8), FLOAT_BITS)
        self._parts = [_marched(self._task(self._box, bits, 1))]
        doomed: _Part | None = None
        before = fmpq(-1)
        while True:
            worst = min(self._parts, key=lambda part: (part.run.stop in (Stop.END, *_FAILED), part.reach))
            if worst.run.stop is Stop.END:
                plans = [self._finer(part, miss) for part, miss in zip(self._parts, self._misses(), strict=True)]
            elif worst.run.stop not in _FAILED:
                raise self._failure(worst)
            else:
                if doomed is None and worst.reach <= before * fmpq(21, 20):  # refining does not get much further
                    doomed = self._probe(worst)
                before = worst.reach
                # Even if the end is out of reach, the partial flow should get near the trouble.
                wanted = self._length if doomed is None else doomed.reach * fmpq(19, 20)
                plans = [self._further(part) if part.reach < wanted else [] for part in self._parts]
                if doomed is not None and (not any(plans) or len(self._parts) > 8):
                    raise self._failure(doomed)
                if any(
                    hi - lo < (b - a) / 2**24 for (lo, hi), (a, b) in zip(worst.box.sides, self._box.sides, strict=True)
                ):
                    raise self._failure(worst)
            if not any(plans):
                return
            self._refine(plans)

    def _misses(self) -> list[float]:
        first = self._parts[0]
        flat = all(part.bits >= FLOAT_BITS or part.run.saturated for part in self._parts)
        with precision(Piece(first.box, first.run.steps).bits):
            return shortfalls([part.ends for part in self._parts], first.run.steps[-1], self._tol, self._thin, flat)

    def _finer(self, part: _Part, miss: float) -> list[tuple[Box, int]]:
        """The marches that should replace one which reached the end."""
        if miss <= 0:
            return []
        if not part.run.saturated and part.bits < FLOAT_BITS:
            return [(part.box, min(part.bits + math.ceil(min(miss, 64)) + 3, FLOAT_BITS))]
        step = part.run.steps[-1]
        blurred = [log2(each.error) - log2(each.seen.width) for each in part.ends if each.seen.lo < each.seen.hi]
        if not part.run.saturated and max(blurred, default=-math.inf) < -30:
            # Either a variable that does not depend on the box needs more bits, or rounding is the limit.
            if (
                part.bits < FLOAT_BITS + miss
                and part.bits + miss < MOST_BITS
                and not step.deviation.any(axis=(1, 2)).all()
            ):
                return [(part.box, FLOAT_BITS + math.ceil(miss) + 16)]
            if miss > 3:
                message = "the enclosure of a box can be known to about 12 digits of its width, and tol asks for more"
                raise BudgetError(f"{message}; raise tol", self._flow())
        return [(box, min(part.bits + 2, max(part.bits, FLOAT_BITS))) for box in _split(part, self._box, 1)]

    def _further(self, part: _Part) -> list[tuple[Box, int]]:
        """The marches that should replace one which stalled."""
        if (
            not part.run.saturated
            and part.run.steps[-1].degree > 1
            and part.run.obstacle is None
            and part.bits < FLOAT_BITS
        ):
            return [(part.box, min(part.bits + 10, FLOAT_BITS))]
        times = 2 if part.reach > 0 and 2 * part.reach < self._length else 1
        return [(box, part.bits) for box in _split(part, self._box, times)]

    def _refine(self, plans: list[list[tuple[Box, int]]]) -> None:
        count = sum(map(len, plans))
        if self._limited and sum(len(plan) or 1 for plan in plans) > MOST_PIECES:
            advice = "shrink the box, shorten the span, or give a timeout, which lifts this limit"
            raise BudgetError(f"{MOST_PIECES} pieces are not enough: {self._progress()}; {advice}", self._flow())
        held = sum(part.run.size for part in self._parts)
        tasks = (self._task(box, bits, count, held) for plan in plans for box, bits in plan)
        done: dict[int, _Part] = {}
        for position, part in self._workers.completed(_marched, tasks):
            done[position] = part
            self._budget.report(len(done) / count, f"{len(self._parts)} pieces, refining {count}")
            if part.run.stop not in (Stop.END, *_FAILED):
                break
        finished = {position for position, part in done.items() if part.run.stop in (Stop.END, *_FAILED)}
        parts, start = [], 0
        for part, plan in zip(self._parts, plans, strict=True):
            positions = range(start, start := start + len(plan))
            parts += [done[position] for position in positions] if plan and finished.issuperset(positions) else [part]
        self._parts = parts
        if len(finished) < count:
            unfinished = [part for position, part in done.items() if position not in finished]
            raise self._failure(unfinished[0]) if unfinished else self._budget.error(self._flow(), self._progress())

    def _probe(self, part: _Part) -> _Part | None:
        """A single trajectory from the box that does not reach the end, if one of a few extreme ones does not."""
        box, last = part.box, part.run.steps[-1]
        length = min(self._length, max(part.reach * fmpq(3, 2), self._length / 2**30))
        slopes = last.deviation[:, 0, 1 : len(box) + 1]
        slopes = slopes[np.argsort(-np.abs(slopes).sum(axis=1))[:2]]
        corners = [
            tuple(side[int(up)] for side, up in zip(box.sides, row, strict=True))
            for row in (*(slopes > 0), *(slopes <= 0))
        ]
        probes = [
            self._trajectory(Box.at(box.names, point), 48, 32, length)
            for point in dict.fromkeys([*corners, box.midpoint()])
        ]
        return min((probe for probe in probes if probe.run.stop is not Stop.END), key=lambda p: p.reach, default=None)

    def _task(self, box: Box, bits: int, count: int, held: int = 0) -> Task:
        steps = MOST_STEPS if self._limited else math.inf
        room = max(MOST_BYTES - held / 2, 0) / count
        return Task(self._problem, box, self._length, bits, self._thin, self._budget.remaining(), steps, room)

    def _flow(self) -> Flow:
        pieces = [Piece(part.box, part.run.steps) for part in self._parts]
        if not all(part.ends for part in self._parts):
            return Flow(self._problem.heading(min(part.reach for part in self._parts)), pieces)
        variables = zip(*(part.ends for part in self._parts), strict=True)
        return Flow(self._problem.heading(), pieces, [reduce(Interval.hull, (e.outer for e in v)) for v in variables])

    def _progress(self) -> str:
        if all(part.ends for part in self._parts):
            return "with the end reached, but not yet to the accuracy asked"
        return "with the flow proved up to " + self._problem.clock.rough(min(part.reach for part in self._parts))

    def _failure(self, part: _Part) -> CerttmError:
        """Why a march did not reach the end."""
        flow, run, where = self._flow(), part.run, self._problem.clock.rough(part.reach)
        if run.stop is Stop.TIME:
            return self._budget.error(flow, self._progress())
        if run.stop is Stop.MEMORY:
            limit = f"the steps need more than the limit of {MOST_BYTES >> 20} MB"
            return BudgetError(f"{limit}, {self._progress()}; shorten the span, and go on from its end", flow)
        if run.stop is Stop.STEPS:
            limit = f"the end is more than {MOST_STEPS:,} steps away, {self._progress()}"
            return BudgetError(f"{limit}; the equations may be stiff. A timeout lifts this limit", flow)
        source = f" from {part.box}" if part.box else ""
        proved = f"; the flow is proved up to {self._problem.clock.rough(min(p.reach for p in self._parts))}"
        message = f"the solution{source} cannot be continued past {where}: {{}}{proved * bool(part.box)}"
        if run.obstacle is not None:
            witness = part.box.named(part.box.midpoint()) if part.box else None
            return DomainError(message.format(run.obstacle), witness, flow)
        with precision(64):
            values = [centre(arb(1)).mid() for centre in run.steps[-1].centre]
            value, name = max(zip(values, self._problem.names, strict=True), key=lambda pair: log2(pair[0]))
        cause = f"the steps shrink to nothing, with {name} near {value.str(3, radius=False)}, so it seems to blow up"
        return FixpointError(message.format(cause), flow)


def _is_accurate(step: Step) -> bool:
    """Whether the errors are too small to have stopped a trajectory."""
    with precision(64):
        return all(log2(e) <= log2(c[1]) - 20 for e, c in zip(step.error, step.centre, strict=True) if c.length() > 1)


def _split(part: _Part, whole: Box, times: int) -> list[Box]:
    """Halve where that most reduces the terms of high degree; with no such terms to go by, take turns."""
    boxes, scores = [part.box], np.array(part.run.strain)
    if not scores.any():
        scores = np.array(
            [float((hi - lo) / (b - a)) for (lo, hi), (a, b) in zip(part.box.sides, whole.sides, strict=True)]
        )
    for _ in range(times):
        axis = int(scores.argmax())
        scores[axis] /= 3
        cuts = [(box, *box.sides[axis]) for box in boxes]
        boxes = [
            box.with_side(axis, *side) for box, lo, hi in cuts for side in ((lo, (lo + hi) / 2), ((lo + hi) / 2, hi))
        ]
    return boxes

"""The driver: two engines race on one problem and share its incumbent, here or on an executor."""

import io
import math
import pickle
import time
from typing import Any

from flint import arb

from certtm.arith.balls import binary_exponent, pack, unpack
from certtm.arith.budget import Budget
from certtm.arith.digits import rounded_text
from certtm.arith.precision import precision
from certtm.solvers.parallel import Workers
from certtm.solvers.search.cells import Cells
from certtm.solvers.search.cutting import ordinary, simplest
from certtm.solvers.search.problem import MINUS_INFINITY, Aim, Incumbent, Problem
from certtm.solvers.search.sieve import Sieve, fits_floats
from certtm.solvers.search.touching import Closer

SECOND = 1e6  # work is counted in estimated microseconds, so that a search runs the same way every time
_HEAD_START = 0.03 * SECOND
_PARALLEL_FROM = 0.3 * SECOND
_TURN_SECONDS = 0.25, 1.0  # the least and most that a worker keeps its cells


class Means:
    """What one call may spend: its budget and, if that has no timeout, about `seconds` of work for each worker."""

    def __init__(self, budget: Budget, executor: Any, seconds: float) -> None:
        self.budget, self.workers = budget, Workers(executor, budget)
        self.work = self._reported = 0.0
        seconds = seconds if budget.remaining() == math.inf else math.inf
        self._most_work = seconds * SECOND * self.workers.count
        self._stop = time.thread_time() + 1.5 * seconds  # in case the estimates of work are far too low

    def spent(self) -> bool:
        return self.work > self._most_work or self.budget.spent() or time.thread_time() > self._stop

    def report(self, search: "Minimiser", aim: Aim) -> None:
        """Now and then, tells a watcher how close the bound is to its aim."""
        if self.work < self._reported + 0.05 * SECOND or aim.level == MINUS_INFINITY:
            return
        self._reported, lower, upper = self.work, search.lower, search.best.upper
        if not lower.is_finite() or not upper.is_finite():
            self.budget.report(
                0.0, "checking that the formula is defined" if upper.is_finite() else "looking for a point"
            )
            return
        with precision(64):
            gap = upper - lower
            missing = binary_exponent(gap) - binary_exponent(upper - search.best.cutoff(aim))
        self.budget.report(8 / (8 + max(missing, 0)), f"a gap of {rounded_text(gap.upper(), 2, 1)} is left")


class Minimiser:
    """Closes in on the least value of sign·f where the hypotheses hold: it lies between `lower` and `best.upper`."""

    def __init__(self, problem: Problem, sign: int = 1, closer: Closer | None = None, order: int = 0, bits: int = 0):
        self.best = Incumbent(problem, sign)
        self.cells = Cells(problem, closer, order, bits)
        self._sieve: Sieve | None = None
        self._sieve_due = True
        self._lower = self.cells.lower
        self._seeded = False

    @property
    def lower(self) -> arb:
        """-inf until f is known to be defined; +inf if the hypotheses hold nowhere."""
        return min(self._lower, self.best.upper)

    def raise_lower(self, lower: arb) -> None:
        self._lower = max(self._lower, lower)

    def settled(self, aim: Aim) -> bool:
        return aim.reaches(self.lower, self.best.cutoff(aim))

    def seed(self, aim: Aim) -> bool:
        """Tries a few points, so that there is a value to compare with. False if that was done before."""
        if self._seeded:
            return False
        self._seeded = True
        box = self.best.problem.inner
        for point in (simplest(box), *(tuple(side[end] for side in box.sides) for end in (0, 1)), ordinary(box)):
            self.best.offer(point, aim)
        return True

    def step(self, aim: Aim, means: Means) -> bool:
        """Does a little work, or returns False if none is left that could meet the aim."""
        engine = self._engine(aim)
        if engine is not None:
            before = engine.work
            hands = means.workers.count
            if means.workers.remote and engine.work > _PARALLEL_FROM and engine.pending(self.best, aim) >= 4 * hands:
                self._in_parallel(engine, aim, means)
            else:
                engine.advance(self.best, aim)
            means.work += engine.work - before
            self.raise_lower(engine.lower)
            means.report(self, aim)
        # Only the sieve can use a `safe` subterm, so with one the fault is not final while it runs.
        hope = self._sieve is not None and self.best.problem.safe and engine is not None
        if self.cells.fault and self._lower == MINUS_INFINITY and not hope:
            raise self.cells.fault
        return engine is not None

    def _engine(self, aim: Aim) -> Cells | Sieve | None:
        best, cells = self.best, self.cells
        several = len(best.problem.outer) > 1
        if cells.blind:
            return None
        if self._sieve_due and (several or best.problem.safe or cells.wild > 3 or cells.work > 2 * _HEAD_START):
            self._sieve_due = False
            self._sieve = Sieve(best.problem) if fits_floats(best.problem.outer) else None
        sieve = self._sieve
        if sieve is not None and (sieve.swamped or not sieve.pending(best, aim)):
            leftovers = None if sieve.swamped else sieve.leftovers(best, aim)
            if leftovers is not None:
                cells.restart(*leftovers)
            sieve = self._sieve = None
        if not cells.pending(best, aim) or (cells.fault and sieve):
            return sieve
        if sieve is None:
            return cells
        # Whichever has the better bound gets most of the time, and the longer the sieve leads, the more. In one
        # variable, though, models converge so fast that they can overtake it from far behind.
        odds = 0.5 if sieve.lower < cells.lower else min(4 + 12 * sieve.work / SECOND, 32) if several else 1
        return sieve if sieve.work - (_HEAD_START if several else 0) <= odds * cells.work else cells

    def _in_parallel(self, engine: Any, aim: Aim, means: Means) -> None:
        """One turn of every worker on its share of the cells. A share that does not come back stays as it was."""
        shares = engine.deal(self.best, aim, means.workers.count)
        seconds = min(max(engine.work / SECOND / 10, _TURN_SECONDS[0]), _TURN_SECONDS[1], means.budget.remaining())
        tasks = [_frozen((share, self.best, aim, seconds)) for share in shares]
        for position, answer in means.workers.completed(_explore, tasks):
            shares[position], point, value = pickle.loads(answer)
            if point is not None:
                self.best.take(point, value)
        for share in shares:
            engine.absorb(share)


def _explore(task: bytes) -> bytes:
    engine, best, aim, seconds = pickle.loads(task)
    budget = Budget(seconds)
    while engine.pending(best, aim) and not aim.fails(best.upper):
        engine.advance(best, aim)
        if budget.spent():
            break
    return _frozen((engine, best.point, best.value))


class _Pickler(pickle.Pickler):
    def reducer_override(self, thing: Any) -> Any:
        if not isinstance(thing, arb):
            return NotImplemented
        return (unpack, (pack(thing),)) if thing.is_finite() else (arb, (float(thing),))


def _frozen(thing: Any) -> bytes:
    """A pickle that can hold `arb`s. As bytes, a task shares nothing with its sender, even on a thread."""
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(thing)
    return stream.getvalue()

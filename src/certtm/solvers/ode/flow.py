"""The result of an integration, and the questions that it answers."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from flint import arb, fmpq

from certtm.arith.box import Side
from certtm.arith.budget import Budget
from certtm.arith.errors import DomainError, InputError
from certtm.arith.interval import Interval, symmetric
from certtm.arith.limits import whole_number
from certtm.arith.precision import precision
from certtm.expr.calculus import variable
from certtm.expr.graph import Expr, Op, number
from certtm.expr.printing import brief
from certtm.expr.reading import as_constant, as_tolerance
from certtm.expr.traversal import substitute
from certtm.models.frame import Frame
from certtm.models.kernels import ball_kernel
from certtm.models.taylor_model import TaylorModel
from certtm.solvers.ode import storage
from certtm.solvers.ode.extremes import Search, chords
from certtm.solvers.ode.pieces import Piece, Section, extents, sections
from certtm.solvers.ode.problem import ELAPSED, Heading, as_time, read_smooth


class Slice(NamedTuple):
    """Throughout a span of time the state is in `state`. `time` is that span, rounded outward."""

    time: Interval
    state: dict[str, Interval]


class Flow:
    """Proved enclosures of all the solutions from a set of initial values. `solve_ivp` makes one.

    >>> import certtm as ct
    >>> flow = ct.solve_ivp({"x": "v", "v": "-x"}, {"x": 0, "v": 1}, (0, "2*pi"))
    >>> "sin(1)" in flow(1)["x"]
    True
    >>> print(f'{flow((0, "pi"))["x"].hi.str(8, radius=False)}')
    1.0000000
    """

    def __init__(self, heading: Heading, pieces: Sequence[Piece], final: Sequence[Interval] | None = None) -> None:
        self._heading, self._pieces = heading, pieces
        self._reach = min(piece.reach for piece in pieces)
        self._bits = max(piece.bits for piece in pieces)
        if final is not None:
            self.__dict__["_final"] = dict(zip(self.names, final, strict=True))

    @property
    def names(self) -> tuple[str, ...]:
        """The variables of the state."""
        return self._heading.names[: self._heading.shown]

    @property
    def time(self) -> str:
        """The name of the time."""
        return self._heading.clock.name

    @property
    def span(self) -> tuple[Any, Any]:
        """The start and the time reached, each a `Fraction`, or an `Expr` if it is not rational."""
        return as_time(self._heading.clock.start), as_time(self._heading.end)

    @property
    def pieces(self) -> int:
        """Into how many boxes the initial values were split."""
        return len(self._pieces)

    @property
    def steps(self) -> int:
        """The number of steps, over all pieces."""
        return sum(step.length > 0 for piece in self._pieces for step in piece.steps)

    def __call__(self, time: Any) -> dict[str, Interval]:
        """The state at a time, or over a span given as a pair or an `Interval`."""
        if _is_span(time):
            return {name: self.bound(variable(name), time) for name in self.names}
        moment = as_constant(time, "a time")
        return dict(self._final) if moment is self._heading.end else self._state(moment)

    def bound(self, f: Any, span: Any = None, tol: Any = None, *, timeout: Any = None) -> Interval:
        """An interval that holds a formula of the state and the time, over a span (by default all) or at a time.

        With `tol`, each end is proved to be within it of the true extreme, or `BudgetError` is raised.
        """
        heading = self._heading
        formula = read_smooth(f, [*heading.names, *heading.constants, self.time])
        known = {variable(name): value for name, value in heading.constants.items()}
        formula = substitute(formula, known | {variable(self.time): heading.clock.at(ELAPSED)})
        search = Search(formula, heading.names, self._pieces, self._bits, Budget(timeout))
        return search.range(self._span(span), None if tol is None else as_tolerance(tol))

    @np.errstate(all="ignore")
    def map(self, time: Any = None) -> list[dict[str, TaylorModel]]:
        """The state at a time (by default the last) as models in the initial values: one set for each piece.

        The models' variables are the initial values and parameters that were given as ranges.
        """
        span = self._elapsed(self._heading.end if time is None else as_constant(time, "a time"))
        maps = []
        for piece in self._pieces:
            with precision(self._bits):
                variables = zip(*sections(piece, span, len(self.names)), strict=True)
                maps.append({name: _model(piece, parts) for name, parts in zip(self.names, variables, strict=True)})
        return maps

    @np.errstate(all="ignore")
    def slices(self, count: int | None = None) -> list[Slice]:
        """The flowpipe as `count` boxes over equal spans of time, in the order of integration. Quick, not sharp."""
        if count is None:
            count = min(2000, max(200, 4 * len(self._pieces[0].steps)))
        count = whole_number(count, "the number of slices", 1, 10**6) if self._reach else 1
        cuts = [self._reach * k / count for k in range(count + 1)]
        slices = []
        for span in pairwise(cuts):
            with precision(self._bits):
                first, last = (Interval(self._heading.clock.at(number(end))) for end in span)
                state = {name: self._quick_range(index, span) for index, name in enumerate(self.names)}
            slices.append(Slice(first.hull(last), state))
        return slices

    def _parts(self) -> dict[str, Any]:
        """The flow as plain data, from which `Flow._from_parts` restores it exactly. docs/ode.md lists the parts."""
        return storage.write(self._heading, self._pieces)

    @classmethod
    def _from_parts(cls, state: Mapping[str, Any]) -> "Flow":
        """The flow that `_parts()` described. Its form is checked; its claims are trusted."""
        return cls(*storage.read(state))

    def __repr__(self) -> str:
        start, last = brief(self._heading.clock.start), self._last_time()
        size = f"{self.steps:,} step{'s' * (self.steps != 1)}" + f" on {self.pieces:,} pieces" * (self.pieces > 1)
        lines = [f"  {name} in {values}" for name, values in self._final.items()]
        return "\n".join([f"Flow from {self.time} = {start}, in {size}; at {last}:", *lines])

    def _last_time(self) -> str:
        exact = brief(self._heading.end)
        return f"{self.time} = {exact}" if len(exact) < 20 else "about " + self._heading.clock.rough(self._reach)

    @cached_property
    def _final(self) -> dict[str, Interval]:
        return self._state(self._heading.end)

    @np.errstate(all="ignore")
    def _state(self, time: Expr) -> dict[str, Interval]:
        span, found = self._elapsed(time), []
        if (span[1] - span[0]) * 2**64 > self._reach:  # the time is uncertain
            return {name: self.bound(variable(name), time) for name in self.names}
        for piece in self._pieces:
            with precision(piece.bits):
                found.append([each.outer for each in extents(piece, span, len(self.names))])
        return {name: reduce(Interval.hull, parts) for name, *parts in zip(self.names, *found, strict=True)}

    def _quick_range(self, index: int, span: Side) -> Interval:
        windows = [(len(piece.box), window) for piece in self._pieces for window in piece.windows(span)]
        ends = [end for size, window in windows for end in chords(window.tube(index), size, window.step.degree)]
        return reduce(Interval.hull, map(Section.rough_range, ends))

    def _span(self, span: Any) -> Side:
        ends = (self._heading.clock.start, self._heading.end) if span is None else span
        ends = tuple(Interval(ends) if isinstance(ends, arb) else ends) if _is_span(ends) else (ends, ends)
        if len(ends) != 2:
            raise InputError(f"a span of time must be a pair, not {span!r:.50}")
        elapsed = [side for end in ends for side in self._elapsed(as_constant(end, "a time"))]
        return min(elapsed), max(elapsed)

    def _elapsed(self, time: Expr) -> Side:
        clock, end = self._heading.clock, self._heading.end
        lo, hi = clock.elapsed(time, self._bits)
        if time is end:  # which is known to be inside
            return max(lo, fmpq(0)), min(hi, self._reach)
        if lo < 0 or hi > self._reach:
            verb = "is" if hi < 0 or lo > self._reach else "may be"
            near = time.op is Op.NUMBER and max(-lo, hi - self._reach) * 10**12 < self._reach
            advice = '; a float is its binary value, so write a decimal as text, as in "0.1"' * near
            span = f"from {self.time} = {brief(clock.start)} to {self._last_time()}"
            raise DomainError(f"{self.time} = {brief(time)} {verb} outside the flow, which runs {span}{advice}")
        return lo, hi


def _is_span(time: Any) -> bool:
    return isinstance(time, tuple | list | Interval) or getattr(time, "ndim", 0) > 0


def _model(piece: Piece, parts: Sequence[Section]) -> TaylorModel:
    """From sections of which one holds the state. There are two only if an irrational time may be a step's end."""
    dimension = len(piece.box)
    order = max((part.deviation.order for part in parts if part.deviation is not None), default=0)
    first, *others = (
        ball_kernel(dimension)
        .from_terms(dimension, order, {} if part.deviation is None else part.deviation.terms())
        .with_constant(part.constant)
        for part in parts
    )
    errors = [(other - first).norm() + part.error for other, part in zip(others, parts[1:], strict=True)]
    remainder = symmetric(max(error.abs_upper() for error in [parts[0].error, *errors]))
    return TaylorModel._from_unit(Frame(piece.box), first, remainder)

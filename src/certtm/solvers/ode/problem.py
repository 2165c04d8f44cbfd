"""An initial value problem as the user gave it, and as the integrator takes it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from typing import Any

from flint import fmpq

from certtm.arith.box import Box, Side
from certtm.arith.digits import rounded_text
from certtm.arith.errors import InputError
from certtm.arith.interval import Interval
from certtm.arith.numbers import as_fraction
from certtm.expr.calculus import variable
from certtm.expr.differentiation import without_derivatives
from certtm.expr.graph import ZERO, Expr, Op, add, call, multiply, number, subtract
from certtm.expr.printing import brief
from certtm.expr.reading import as_constant, as_formula, as_name
from certtm.expr.region import Region, as_region, bracket
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.functions.elementary import EXP, LOG

ELAPSED = variable("_elapsed_")


@dataclass(frozen=True)
class Clock:
    """The time `name` is start + direction·elapsed, so the integrator runs forward from 0 in rational steps."""

    name: str
    start: Expr
    direction: int

    def elapsed(self, time: Expr, bits: int) -> Side:
        """Rationals on either side of the elapsed time, equal if it is rational."""
        if time is self.start:
            return fmpq(0), fmpq(0)
        lo, hi = bracket(subtract(time, self.start), bits)
        return (lo, hi) if self.direction > 0 else (-hi, -lo)

    def at(self, elapsed: Expr) -> Expr:
        return (add if self.direction > 0 else subtract)(self.start, elapsed)

    def lost_bits(self, length: fmpq) -> int:
        """How many bits of the time are spent on a start that is far from 0, beside the span."""
        lo, hi = bracket(self.start, 8)
        return (max(-lo, hi) / (length if 0 < length < 1 else fmpq(1))).floor().bit_length()

    def rough(self, elapsed: fmpq) -> str:
        """The time for a message."""
        return f"{self.name} = {rounded_text(Interval(self.at(number(elapsed))).midpoint, 12, 0)}"


@dataclass(frozen=True)
class Heading:
    """What a flow is about. The first `shown` names are the user's state.

    An uncertain parameter is a further state whose rate is 0; a known one is in `constants`, and substituted.
    """

    clock: Clock
    end: Expr
    names: tuple[str, ...]
    shown: int
    constants: dict[str, Expr]


@dataclass(frozen=True)
class Problem(Heading):
    """d(names)/d(elapsed) = rates, from `initial`."""

    rates: tuple[Expr, ...]
    initial: Region

    def heading(self, reach: fmpq | None = None) -> Heading:
        """Of a flow that gets to the end, or only to an elapsed time short of it."""
        end = self.end if reach is None else self.clock.at(number(reach))
        return Heading(self.clock, end, self.names, self.shown, self.constants)

    def has_uncertain_span(self) -> bool:
        return _has_ball(self.clock.start) or _has_ball(self.end)

    def box(self) -> Box:
        """The initial values that are ranges, with irrational ends rounded outward by far less than the width."""
        wide = [(name, ends) for name, ends in zip(self.names, self.initial.ends, strict=True) if _is_wide(*ends)]
        region = Region(tuple(name for name, _ in wide), tuple(ends for _, ends in wide))
        box = region.outer(192 + thinness(region.outer(1024)))
        # Two different formulas can turn out to be one number.
        sides = {name: (lo, hi) for name, (lo, hi) in zip(box.names, box.sides, strict=True) if lo < hi}
        return Box(tuple(sides), tuple(sides.values()))

    def length(self) -> fmpq:
        """The elapsed time at the end; if it is irrational, a little more, so that any formula for it is inside."""
        lo, hi = self.clock.elapsed(self.end, 64)
        return hi if lo == hi else hi + hi / 2**60


def thinness(box: Box) -> int:
    """About the bits by which the narrowest side is smaller than the box's distance from the origin.

    A side that is far narrower than another is rounding, as from an earlier run, and counts as a point.
    """
    widths = [hi - lo for lo, hi in box.sides if lo < hi]
    if not widths:
        return 0
    size = max(abs(end) for side in box.sides for end in side)
    return (size / max(min(widths), max(widths) / 2**64)).ceil().bit_length()


def as_time(constant: Expr) -> Any:
    """A time as users see it: a `Fraction`, or a formula if it is not rational."""
    return as_fraction(constant.data) if constant.op is Op.NUMBER else constant


def read_problem(rhs: Any, initial: Any, span: Any, parameters: Any, time: Any) -> Problem:
    if not isinstance(rhs, Mapping) or not rhs:
        raise InputError(f'the equations map names to their derivatives, as in {{"x": "-x"}}, not {rhs!r:.50}')
    equations = {as_name(name): rate for name, rate in rhs.items()}
    if len(equations) < len(rhs):
        raise InputError("a variable has two equations")
    state, given = as_region(initial), as_region({} if parameters is None else parameters)
    clock, end = _read_span(span, as_name(time))
    _check_names(equations, state, given, clock.name)

    ends = dict(zip(state.names + given.names, state.ends + given.ends, strict=True))
    constants = {name: lo for name, (lo, hi) in ends.items() if name not in equations and not _is_wide(lo, hi)}
    known = {variable(name): value for name, value in constants.items()} | {variable(clock.name): clock.at(ELAPSED)}
    names = [*equations, *(name for name in ends if name not in equations)]
    rates = {name: substitute(read_smooth(rate, [*names, clock.name]), known) for name, rate in equations.items()}

    names = [name for name in names if name in state.names or name not in constants]
    balls: dict[Expr, Expr] = {}
    rates = {name: _without_balls(rate, balls, {*ends, clock.name}) for name, rate in rates.items()}
    for ball, stand_in in balls.items():
        names.append(stand_in.data)
        ends[stand_in.data] = ball, ball
    signed = tuple(rates.get(name, ZERO) * clock.direction for name in names)
    region = Region(tuple(names), tuple(ends[name] for name in names))
    hidden = {name: value for name, value in constants.items() if name not in names}
    return Problem(clock, end, region.names, len(state.names), hidden, signed, region)


def read_smooth(f: Any, names: list[str]) -> Expr:
    """A formula of the state, with its derivatives worked out."""
    formula = without_derivatives(as_formula(f, names))
    if not formula.elementary or any(term.op is Op.NOISE for term in postorder(formula)):
        raise InputError(f"{brief(formula)} holds an integral or a fixpoint; give that an equation of its own")
    return formula


def _read_span(span: Any, name: str) -> tuple[Clock, Expr]:
    pair = tuple(span) if isinstance(span, tuple | list) or getattr(span, "ndim", 0) == 1 else ()
    if len(pair) != 2:
        raise InputError(f"the span must be a pair (start, end), not {span!r:.50}")
    start, end = as_constant(pair[0], "the start time"), as_constant(pair[1], "the end time")
    lo, hi = Clock(name, start, 1).elapsed(end, 64)
    if lo < 0 <= hi or lo == 0 < hi:
        raise InputError(f"cannot tell whether {brief(end)} is before or after {brief(start)}")
    return Clock(name, start, -1 if hi < 0 else 1), end


def _check_names(equations: Mapping[str, Any], state: Region, parameters: Region, time: str) -> None:
    for name in equations:
        if name not in state.names:
            raise InputError(f"{name} has an equation but no initial value")
    for name in parameters.names:
        if name in state.names:
            raise InputError(f"{name} is both a parameter and a variable with an initial value")
    if ELAPSED.data in (*state.names, *parameters.names, time):
        raise InputError(f"the name {ELAPSED} is reserved")
    if time in state.names + parameters.names:
        raise InputError(f'{time} is the name of the time; to use it for a variable, pass another, as in time="s"')


def _is_wide(lo: Expr, hi: Expr) -> bool:
    return lo is not hi or _has_ball(lo)


def _has_ball(constant: Expr) -> bool:
    return any(term.op is Op.BALL or _ball_exponent(term) for term in postorder(constant))


def _ball_exponent(term: Expr) -> bool:
    return term.op is Op.CALL and term.data.exponent is not None and _has_ball(term.data.exponent)


def _without_balls(rate: Expr, balls: dict[Expr, Expr], taken: set[str]) -> Expr:
    """Each uncertain constant becomes a parameter, so that it is the same number at all times."""
    done: dict[Expr, Expr] = {}
    for term in postorder(rate):
        args = tuple(done[arg] for arg in term.args)
        if term.op is Op.BALL and term not in balls:
            used = taken | {stand_in.data for stand_in in balls.values()}
            balls[term] = variable(next(name for k in count(1) if (name := f"constant{k}") not in used))
        if _ball_exponent(term):
            done[term] = call(EXP, multiply(_without_balls(term.data.exponent, balls, taken), call(LOG, args[0])))
        else:
            done[term] = balls[term] if term.op is Op.BALL else rebuilt(term, args)
    return done[rate]

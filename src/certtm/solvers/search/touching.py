"""Proofs that a formula is not negative on a cell where it touches zero, which no enclosure alone can give."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import lcm

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.numbers import dyadic, simplest_between
from certtm.arith.precision import precision, working_precision
from certtm.expr.differentiation import X, partial
from certtm.expr.evaluation import as_interval, enclose, enclose_exactly
from certtm.expr.graph import PI, Expr, Op, call, number
from certtm.expr.region import bracket
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.functions.elementary import ACOS, ACOSH, ASIN, ASINH, EXP, LOG
from certtm.functions.powers import CBRT, SQRT
from certtm.models.frame import Frame
from certtm.series.zeros import is_exactly_zero, leading_zeros
from certtm.solvers.local import Expander
from certtm.solvers.search import kinks
from certtm.solvers.search.algebra import Algebra, semidefinite
from certtm.solvers.search.cutting import ordinary
from certtm.solvers.search.setting import Setting, variable

_HIGHEST_CONTACT = 64
_HIGHEST_ROOT = 16
_MOST_CORNERS = 32


class Closer:
    """Tells whether formula >= 0, or > 0 if `strict`, is proved at the points of a cell where it is defined."""

    def __init__(self, formula: Expr, setting: Setting, strict: bool) -> None:
        self._formula, self._setting, self._strict = formula, setting, strict

    def __call__(self, box: Box) -> bool:
        # Substituting a point can give a power too large to hold exactly, which is an `InputError`.
        with precision(max(working_precision(), 128)), suppress(DomainError, InputError):
            return self._holds(self._formula, box)
        return False

    def _holds(self, formula: Expr, box: Box) -> bool:
        points = {variable(name): number(lo) for name, (lo, hi) in zip(box, box.sides, strict=True) if lo == hi}
        if not _keeps_its_quotients(formula, box):
            return False
        formula = substitute(formula, points)
        axes = [axis for axis, name in enumerate(box.names) if name in formula.names]
        box = Box([box.names[axis] for axis in axes], [box.sides[axis] for axis in axes])
        if len(box) == 1:
            point = next(self._contacts(formula, box), None)  # a second one must wait for a cell of its own
            return point is not None and self._holds_about(formula, box, point)
        if self._strict:
            return False
        if not box:
            return is_exactly_zero(formula)
        formula = _resolved(formula, box)
        if _identically_zero(formula) or _natural_sign(formula, box) > 0:
            return True
        face = _lowest_face(formula, box)
        if face.sides != box.sides:
            return _natural_sign(formula, face) > 0 or self._holds(formula, face)
        return any(_bowl(formula, box, point) for point in self._contacts(formula, box))

    def _contacts(self, formula: Expr, box: Box) -> Iterator[tuple[Expr, ...]]:
        """Simple points of the cell, and ends of the region, at which the formula may be zero."""
        choices = []
        for name, (lo, hi) in zip(box.names, box.sides, strict=True):
            ends = {end.outer: end.constant for end in self._setting.ends[name] if end.outer in (lo, hi)}
            rationals = [simplest_between(lo, hi), *((lo, hi) if len(box) == 1 else ends)]
            irrationals = _simple_irrationals(lo, hi) if len(box) == 1 else []
            choices.append(dict.fromkeys([*(ends.get(x, number(x)) for x in rationals), *irrationals]))
        for point in itertools.islice(itertools.product(*choices), _MOST_CORNERS):
            if _may_vanish(formula, dict(zip(box.names, point, strict=True))):
                yield point

    def _holds_about(self, formula: Expr, box: Box, point: tuple[Expr, ...]) -> bool:
        """In one variable: on each side of the point, write x = point ± t^q and factor out the zero at t = 0."""
        (name,), ((lo, hi),), (contact,) = box.names, box.sides, point
        first, last = self._setting.ends[name]
        if self._strict and not self._excluded(name, contact):
            return False
        formula = _with_roots(formula, {name: contact})
        orders = [_root_order(term) for term in postorder(formula) if _is_root(term, {name: contact})]
        below, above = bracket(contact, working_precision())
        reaches = {
            1: fmpq(0) if contact is last.constant else hi - below,
            -1: fmpq(0) if contact is first.constant else above - lo,
        }
        for q in dict.fromkeys(q for q in (lcm(*orders), lcm(*orders) ** 2) if q <= _HIGHEST_ROOT):
            with suppress(DomainError):
                return all(
                    _sign_after_zero(substitute(formula, {variable(name): contact + way * X**q}), _root_above(reach, q))
                    >= self._strict
                    for way, reach in reaches.items()
                    if reach > 0
                )
        return False

    def _excluded(self, name: str, contact: Expr) -> bool:
        """Whether a strict hypothesis fails at the contact."""
        strict = [fact.formula for fact in self._setting.facts if fact.strict]
        return any(is_exactly_zero(substitute(formula, {variable(name): contact})) for formula in strict)


def _keeps_its_quotients(formula: Expr, box: Box) -> bool:
    """False if a divisor may vanish on all of a face. Fixing its variables would then lose the quotient's limit."""
    fixed = {name for name, (lo, hi) in zip(box, box.sides, strict=True) if lo == hi}
    divisors = [term.args[1] for term in postorder(formula) if term.op is Op.DIV and term.args[1].names & fixed]
    point = dict(zip(box.names, map(number, ordinary(box)), strict=True))
    return not any(_may_vanish(divisor, point) for divisor in divisors)


def _simple_irrationals(lo: fmpq, hi: fmpq) -> list[Expr]:
    """The multiple of π, square root, exponential and logarithm of small rationals, in or next to [lo, hi]."""

    def simplest_of(inverse: Callable[[arb], arb]) -> fmpq:
        return simplest_between(*sorted(dyadic(inverse(arb(x)).mid()) for x in (lo, hi)))

    turns = simplest_of(lambda x: x / arb.pi())
    square = simplest_between(*sorted((lo * lo, hi * hi))) if lo * hi > 0 else fmpq(0)
    found = [(turns, number(turns) * PI), (square, (1 if lo > 0 else -1) * call(SQRT, number(square)))]
    for function, inverse, possible in ((EXP, arb.log, lo > 0), (LOG, arb.exp, max(-lo, hi) < 7)):
        if possible:
            found.append((rational := simplest_of(inverse), call(function, number(rational))))
    return [constant for rational, constant in found if rational != 0 and rational.height_bits() <= 10]


def _may_vanish(formula: Expr, point: dict[str, Expr]) -> bool:
    try:
        value = enclose(formula, {name: enclose(constant, {}) for name, constant in point.items()})
    except Undecided:
        return True
    return value.lo <= 0 <= value.hi


def _identically_zero(formula: Expr) -> bool:
    return Algebra(formula).constant(formula) == 0


def _natural_sign(formula: Expr, box: Box) -> int:
    """1 if the formula is plainly >= 0 on the box, -1 if plainly <= 0, else 0."""
    try:
        values = as_interval(enclose_exactly(formula, box))
    except DomainError:
        return 0
    return 1 if values.lo >= 0 else -1 if values.hi <= 0 else 0


# In one variable, t = X in [0, reach].


def _root_above(x: fmpq, q: int) -> fmpq:
    return x if q == 1 else dyadic(arb(x).root(q).upper())


def _exponent(term: Expr) -> fmpq | None:
    """Of a root or a positive rational power."""
    if term.op is not Op.CALL:
        return None
    power = term.data.exponent
    if power is not None:
        return power.data if power.op is Op.NUMBER and power.data > 0 else None
    return fmpq(1, 2) if term.data is SQRT else fmpq(1, 3) if term.data is CBRT else None


def _is_root(term: Expr, point: dict[str, Expr]) -> bool:
    return _exponent(term) is not None and _may_vanish(term.args[0], point)


def _root_order(term: Expr) -> int:
    return int((_exponent(term) or fmpq(1)).q)


def _with_roots(formula: Expr, point: dict[str, Expr]) -> Expr:
    """The same function, with the square root shown in each inverse function that is at the edge of its domain."""
    done: dict[Expr, Expr] = {}
    for old in postorder(formula):
        term = done[old] = rebuilt(old, tuple(done[arg] for arg in old.args))
        if term.op is Op.CALL and term.data in (ASIN, ACOS, ACOSH):
            a = term.args[0]
            for edge in (edge for edge in (1, -1) if _may_vanish(a - edge, point)):
                if term.data is ACOSH:
                    done[old] = 2 * call(ASINH, call(SQRT, (a - 1) / 2))
                else:
                    arcsine = edge * (PI / 2 - 2 * call(ASIN, call(SQRT, (1 - edge * a) / 2)))
                    done[old] = arcsine if term.data is ASIN else PI / 2 - arcsine
    return done[formula]


def _sign_after_zero(formula: Expr, reach: fmpq) -> int:
    """The sign on 0 < t <= reach of a formula that may have kinks and roots at 0, or 0 if it vanishes throughout."""
    done: dict[Expr, Expr] = {}
    for old in postorder(formula):
        term = done[old] = rebuilt(old, tuple(done[arg] for arg in old.args))
        lead, exponent = kinks.lead(term), _exponent(term)
        if lead is not None:
            done[old] = kinks.branch(
                term, _natural_sign(lead, Box("x", [(fmpq(0), reach)])) or _analytic_sign(lead, reach)
            )
        elif exponent is not None and not term.fixed:
            count = leading_zeros(term.args[0], "x", fmpq(0), _HIGHEST_CONTACT)
            if count and (count * exponent).q == 1:
                rest = term.args[0] / X**count
                value = Algebra(rest).constant(rest)
                done[old] = X ** int((count * exponent).p) * call(term.data, rest if value is None else number(value))
    return _analytic_sign(done[formula], reach)


def _analytic_sign(formula: Expr, reach: fmpq) -> int:
    if _identically_zero(formula):
        return 0
    count = leading_zeros(formula, "x", fmpq(0), _HIGHEST_CONTACT)
    if count < _HIGHEST_CONTACT:
        model = Expander(formula / X**count)(Frame(Box("x", [(fmpq(0), reach)]), [fmpq(0)]), 12)
        values = model.sharp_range(0.02)
        if values.lo > 0 or values.hi < 0:
            return 1 if values.lo > 0 else -1
    raise Undecided("the sign next to a zero is not known")


# In several variables.


def _resolved(formula: Expr, box: Box) -> Expr:
    """The same function on the box, without the abs, min and max whose branch is plain."""
    done: dict[Expr, Expr] = {}
    for old in postorder(formula):
        term = rebuilt(old, tuple(done[arg] for arg in old.args))
        lead = kinks.lead(term)
        sign = 0 if lead is None else _natural_sign(lead, box)
        done[old] = kinks.branch(term, sign) if sign else term
    return done[formula]


def _lowest_face(formula: Expr, box: Box) -> Box:
    """The face on which the least value lies, as far as the signs of the partial derivatives show."""
    enclose_exactly(formula, box)  # so the formula is defined throughout, and `partial` is its derivative
    face = box
    for axis, (name, (lo, hi)) in enumerate(zip(box.names, box.sides, strict=True)):
        if sign := _natural_sign(partial(formula, name), box):
            face = face.with_side(axis, *[lo if sign > 0 else hi] * 2)
    return face


def _bowl(formula: Expr, box: Box, point: tuple[Expr, ...]) -> bool:
    """Whether value and gradient are zero at the point, and the quadratic terms outweigh all higher ones."""
    at = dict(zip(map(variable, box.names), point, strict=True))
    vanishing = [formula, *(partial(formula, name) for name in box.names)]
    if not all(x.op is Op.NUMBER for x in point) or not all(is_exactly_zero(substitute(f, at)) for f in vanishing):
        return False
    model = Expander(formula)(Frame(box, [x.data for x in point]), 4 if len(box) <= 4 else 2, True)
    # Every term of degree above 2, and the remainder, is at most its size times max|u|² <= Σ u².
    rest, terms, axes = model.polynomial.tail(2).norm() + model.radius, model.polynomial.terms(), range(len(box))

    def entry(i: int, j: int) -> arb:
        value: arb = terms.get(tuple((k == i) + (k == j) for k in axes), ZERO)
        return value - rest if i == j else value / 2

    return model.contact >= 2 and semidefinite([[entry(i, j) for j in axes] for i in axes])

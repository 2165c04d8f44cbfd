"""Exact arithmetic on real constants, for proving that a coefficient is zero.

A constant is a rational, or a quotient of polynomials over Q in atoms such as pi, exp(1) and sqrt(2). Only true
identities are applied, so a result of 0 is a proof; any other result proves nothing. The caller has checked in ball
arithmetic that each operation is defined.
"""

from collections.abc import Hashable
from functools import cache
from math import prod
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz

from certtm.expr.differentiation import X
from certtm.expr.graph import Expr, Op
from certtm.expr.parser import parse
from certtm.expr.traversal import postorder
from certtm.functions import elementary, powers, special
from certtm.functions.record import Function

_MOST_ATOMS = 32
_MOST_TERMS = 300
_MOST_DEGREE = 2000
_MOST_BITS = 2**18
_RING = fmpq_mpoly_ctx.get(("a", _MOST_ATOMS), "lex")
_ONE = _RING.constant(1)
_HALF = fmpq(1, 2)
_REWRITTEN = {
    elementary.LOG1P: "log(1 + x)",
    elementary.LOG2: "log(x)/log(2)",
    elementary.LOG10: "log(x)/log(10)",
    elementary.ACOS: "pi/2 - asin(x)",
    elementary.ASINH: "log(x + sqrt(x^2 + 1))",
    elementary.ACOSH: "log(x + sqrt(x^2 - 1))",
    elementary.ATANH: "(log(1 + x) - log(1 - x))/2",
    special.ERFC: "1 - erf(x)",
}
_SQUARED_SINES = {0: fmpq(0), 2: fmpq(1, 4), 3: _HALF, 4: fmpq(3, 4), 6: fmpq(1)}  # of k·pi/12
_parsed = cache(parse)


class Unproved(Exception):
    """The exact computation outgrew its limits."""


class Symbolic:
    """top/bottom, not a rational as far as is known."""

    __slots__ = ("bottom", "field", "top")

    def __init__(self, field: "Constants", top: fmpq_mpoly, bottom: fmpq_mpoly) -> None:
        self.field, self.top, self.bottom = field, top, bottom

    def __add__(self, other: "Exact | int") -> "Exact":
        top, bottom = _parts(other)
        if bottom == self.bottom:
            return self.field.quotient(self.top + top, bottom)
        return self.field.quotient(self.top * bottom + top * self.bottom, self.bottom * bottom)

    def __mul__(self, other: "Exact | int") -> "Exact":
        top, bottom = _parts(other)
        return self.field.quotient(self.top * top, self.bottom * bottom)

    def __truediv__(self, other: "Exact | int") -> "Exact":
        top, bottom = _parts(other)
        return self.field.quotient(self.top * bottom, self.bottom * top)

    def __rtruediv__(self, other: fmpq | int) -> "Exact":
        return self.field.quotient(self.bottom * other, self.top)

    def __neg__(self) -> "Symbolic":
        return Symbolic(self.field, -self.top, self.bottom)

    def __sub__(self, other: "Exact | int") -> "Exact":
        return self + -other

    def __rsub__(self, other: fmpq | int) -> "Exact":
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


Exact = Any  # fmpq or Symbolic. Test it with == 0: python-flint's fmpq(0).is_zero() is False.


def _parts(x: Exact) -> tuple[fmpq_mpoly, fmpq_mpoly]:
    return (x.top, x.bottom) if isinstance(x, Symbolic) else (_ONE * x, _ONE)


def height(x: Exact) -> int:
    """The bits of the largest rational in x."""
    return int(x.height_bits() if isinstance(x, fmpq) else max(c.height_bits() for c in x.top.coeffs()))


def _whole_power(base: Exact, exponent: int) -> Exact:
    if abs(exponent) * (height(base) - 1) > _MOST_BITS:
        raise Unproved
    result: Exact = fmpq(1)
    for digit in bin(abs(exponent))[2:]:
        result = result * result * base if digit == "1" else result * result
    return result if exponent >= 0 else 1 / result


def _factors(x: fmpq) -> list[tuple[fmpq, int]]:
    """A positive rational as a product of powers of whole numbers, which are primes where that is cheap."""
    if x <= 0:
        raise Unproved

    def split(n: fmpz) -> list[tuple[fmpz, int]]:
        return n.factor_smooth(15) if n.bit_length() < 400 else [(n, 1)]

    return [(fmpq(p), sign * int(times)) for sign, n in ((1, x.p), (-1, x.q)) for p, times in split(n)]


class Constants:
    """The atoms met so far, and the relations between them."""

    def __init__(self) -> None:
        self._atoms: list[tuple[Hashable, Exact, Symbolic]] = []  # (function, argument, value)
        self._relations: list[fmpq_mpoly] = []  # each is zero, and leads with a power of an atom

    def quotient(self, top: fmpq_mpoly, bottom: fmpq_mpoly) -> Exact:
        for part in (top, bottom):
            if len(part) > 10 * _MOST_TERMS or part.total_degree() > _MOST_DEGREE:
                raise Unproved
        for relation in self._relations:
            top, bottom = top % relation, bottom % relation
        if bottom.is_zero() or len(top) + len(bottom) > _MOST_TERMS:
            raise Unproved
        if not bottom.is_one():
            common = top.gcd(bottom) * bottom.leading_coefficient()
            top, bottom = top / common, bottom / common
        if top.is_constant() and bottom.is_one():
            return fmpq(0) if top.is_zero() else top.leading_coefficient()
        return Symbolic(self, top, bottom)

    def value(self, formula: Expr, x: Exact = None) -> Exact:
        """A constant formula, or one in the variable x."""
        values: dict[Expr, Exact] = {}
        for term in postorder(formula):
            values[term] = x if term is X else self._step(term, [values[arg] for arg in term.args])
            if height(values[term]) > _MOST_BITS:
                raise Unproved
        return values[formula]

    def _step(self, term: Expr, args: list[Exact]) -> Exact:
        match term.op:
            case Op.NUMBER:
                return term.data
            case Op.PI:
                return self._atom(Op.PI)
            case Op.ADD:
                return args[0] + args[1]
            case Op.SUB:
                return args[0] - args[1]
            case Op.MUL:
                return args[0] * args[1]
            case Op.DIV:
                return args[0] / args[1]
            case Op.NEG:
                return -args[0]
            case Op.POWER:
                return _whole_power(args[0], term.data)
            case Op.CALL:
                return self.apply(term.data, args[0])
        return self._atom(term)

    def apply(self, function: Function, x: Exact) -> Exact:
        known = function.exact(x) if isinstance(x, fmpq) else None
        if known is not None:
            return known
        identity = _REWRITTEN.get(function, function.identity)
        if identity is not None:
            return self.value(_parsed(identity), x)
        if function.exponent is not None:
            return self._power(x, self.value(function.exponent))
        match function:
            case elementary.EXP:
                return self._exp(x)
            case elementary.LOG:
                return self._log(x)
            case elementary.SIN | elementary.COS:
                return self._wave(function, x)
            case elementary.ASIN | elementary.ATAN:
                return self._angle(function, x)
            case powers.SQRT:
                return self._power(x, _HALF)
            case powers.CBRT if isinstance(x, fmpq):
                return self._power(abs(x), fmpq(1, 3)) * (1 if x > 0 else -1)
            case powers.CBRT:
                return self._root(x, 3)
        return self.opaque(function, x)

    def opaque(self, label: Hashable, x: Exact) -> Symbolic:
        """The value at x of a function of which nothing is known."""
        return self._atom(label, x)

    def _atom(self, label: Hashable, x: Exact = None, root_of: tuple[int, Exact] | None = None) -> Symbolic:
        """The same atom for the same function of the same argument. `root_of` = (n, c) says that atom^n = c."""
        for other, argument, atom in self._atoms:
            if type(other) is type(label) and other == label and (x is None or argument - x == 0):
                return atom
        if len(self._atoms) == _MOST_ATOMS:
            raise Unproved
        # Later atoms come first in the ring's order, so a relation leads with the atom that it defines.
        atom = Symbolic(self, _RING.gen(_MOST_ATOMS - 1 - len(self._atoms)), _ONE)
        self._atoms.append((label, x, atom))
        if root_of is not None:
            top, bottom = _parts(root_of[1])
            self._relations.insert(0, atom.top ** root_of[0] * bottom - top)
        return atom

    def _argument(self, function: Function, x: Exact) -> Exact:
        """The a for which x is the atom function(a), or None."""
        return next((a for label, a, atom in self._atoms if label is function and atom - x == 0), None)

    def _root(self, x: Exact, degree: int) -> Symbolic:
        return self._atom(("root", degree), x, (degree, x) if degree <= 64 else None)

    def _power(self, base: Exact, exponent: Exact) -> Exact:
        if not isinstance(exponent, fmpq):
            return self._exp(exponent * self._log(base))
        if exponent.q == 1:
            return _whole_power(base, int(exponent.p))
        result: Exact = fmpq(1)
        for factor, times in _factors(base) if isinstance(base, fmpq) else [(base, 1)]:
            share = exponent * times
            whole, rest = divmod(int(share.p), int(share.q))
            result *= _whole_power(factor, whole)
            if rest:
                root = self._root(factor, int(share.q))
                result *= _whole_power(root, rest) if rest < 64 else self.opaque(("power", rest), root)
        return result

    def _exp(self, x: Exact) -> Exact:
        top, bottom = _parts(x)
        factors = []
        for monomial, weight in top.terms():
            term = self.quotient(_RING.term(fmpq(1), monomial), bottom)
            if abs(weight) > 100:
                term, weight = term * abs(weight), weight / abs(weight)
            base = self._argument(elementary.LOG, term)
            factors.append(self._power(self._atom(elementary.EXP, term) if base is None else base, weight))
        return prod(factors, start=fmpq(1))

    def _log(self, x: Exact) -> Exact:
        if isinstance(x, fmpq):
            return sum((self._atom(elementary.LOG, factor) * times for factor, times in _factors(x)), fmpq(0))
        inverse = self._argument(elementary.EXP, x)
        return self._atom(elementary.LOG, x) if inverse is None else inverse

    def _wave(self, function: Function, x: Exact) -> Exact:
        twelfths = x * 12 / self._atom(Op.PI) if isinstance(x, Symbolic) else None
        if isinstance(twelfths, fmpq) and twelfths.q == 1:
            turn = (int(twelfths.p) + (6 if function is elementary.COS else 0)) % 24
            square = _SQUARED_SINES.get(min(turn % 12, 12 - turn % 12))
            if square is not None:
                return self.apply(powers.SQRT, square) * (1 if turn < 12 else -1)
        sign = 1 if _parts(x)[0].leading_coefficient() > 0 else -1
        sine = self._atom(elementary.SIN, x * sign)
        return sine * sign if function is elementary.SIN else self._atom(function, x * sign, (2, 1 - sine * sine))

    def _angle(self, function: Function, x: Exact) -> Exact:
        squared_sine = x * x if function is elementary.ASIN else x * x / (1 + x * x)
        for twelfths, square in _SQUARED_SINES.items():
            if squared_sine - square == 0:
                size = self.apply(powers.SQRT, x * x)
                for sign in (1, -1):
                    if x - size * sign == 0:
                        return self._atom(Op.PI) * fmpq(sign * twelfths, 12)
        return self.opaque(function, x)

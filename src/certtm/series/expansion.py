"""The lazy series that users hold."""

import inspect
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from math import prod
from typing import Any

from flint import arb, fmpq

from certtm.arith.balls import ZERO
from certtm.arith.errors import DomainError, InputError
from certtm.arith.limits import MAX_ORDER, MAX_TERMS, check_order, check_precision, check_terms, whole_number
from certtm.arith.numbers import as_fraction, dyadic
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.printing import brief
from certtm.expr.reading import as_constant, as_expr, as_formula, as_name, required_parameters
from certtm.expr.traversal import closure
from certtm.series.algebra import minus, plus
from certtm.series.indices import Index, Key, of_degree, pack, unpack
from certtm.series.network import Network, series_variables

_ACCURACY = 60  # bits of a coefficient, below which the precision rises


def series(f: Any, at: Any = None, prec: int | None = None) -> "Series":
    """The Taylor or Laurent series of f. Each coefficient is computed when it is first needed, and once.

    `at` maps variables to numbers, or is one number for a formula in one variable. A variable left out is expanded
    at the lower limit of its integrals, or else at 0. `prec` is the least working precision, in bits.

    >>> series("1/tan(x)").polynomial(3)
    1/x - 1/3*x - 1/45*x^3
    """
    given = {as_name(name): value for name, value in at.items()} if isinstance(at, Mapping) else {}
    if callable(f):
        formula = as_formula(f, [*given, *required_parameters(f)] if inspect.isfunction(f) else [*given] or ["x"])
    else:
        formula = as_expr(f)
    names = sorted(series_variables(formula).union(given))
    if at is not None and not isinstance(at, Mapping):
        if len(names) > 1:
            raise InputError(f"the formula has the variables {', '.join(names)}, so `at` must map names to numbers")
        given = dict.fromkeys(names, at)
    starts = lower_limits(formula)
    point = {name: as_constant(given.get(name, starts.get(name, 0)), f"the point of {name}") for name in names}
    return Series(formula, point, None if prec is None else check_precision(prec))


def lower_limits(formula: Expr) -> dict[str, fmpq]:
    """Where the integrals in each variable start, those inside fixpoints included."""
    starts: dict[str, fmpq] = {}
    for term in () if formula.elementary else closure(formula):
        if term.op is Op.INTEGRAL:
            name, start = term.data
            if starts.setdefault(name, start) != start:
                raise InputError(f"the integrals in {name} start at both {starts[name]} and {start}; use one start")
    return starts


class Series:
    """The series of `formula` in powers of x - `point`, for the variables in `names`. `series` makes one."""

    def __init__(self, formula: Expr, point: Mapping[str, Expr], prec: int | None) -> None:
        self.formula, self.prec, self.names = formula, prec, tuple(point)
        self._constants = dict(point)
        self._found: dict[Key, arb] = {}
        with self._scope():
            self.network = Network(formula, self._constants, DEFAULT_PRECISION if prec is None else max(prec, 64))

    @property
    def point(self) -> dict[str, Fraction | Expr]:
        return {name: as_fraction(x.data) if x.op is Op.NUMBER else x for name, x in self._constants.items()}

    def __getitem__(self, power: Any) -> arb:
        """The coefficient of one power, in a series of one variable."""
        if len(self.names) > 1:
            example = ", ".join(f"{name}=1" for name in self.names)
            raise InputError(f"this series has several variables; name them, as in coefficient({example})")
        power = _power(power)
        return self._ball((power,) * len(self.names)) if self.names or power == 0 else ZERO

    def coefficient(self, /, **powers: int) -> arb:
        """A ball that contains the coefficient of the monomial with these powers."""
        return self._ball(self._index(powers))

    def rational(self, /, **powers: int) -> Fraction | None:
        """The same coefficient exactly, if it is found to be rational."""
        exact = self._rational(self._index(powers))
        return None if exact is None else as_fraction(exact)

    def terms(self, order: int) -> dict[Index, arb]:
        """The coefficients up to a total degree but for exact zeros, by degree, keyed by their powers of `names`."""
        node, pole = self.network.root
        top = whole_number(order, "the order", -MAX_ORDER, MAX_ORDER) + sum(pole)
        check_terms(len(node.axes), check_order(max(top, 0)))
        keys = [key for degree in range(top + 1) for key in of_degree(degree, node.low, node.high)]
        powers = [minus(unpack(key, len(pole)), pole) for key in keys]
        return {alpha: ball for alpha in powers if not (ball := self._ball(alpha)).is_zero()}

    def polynomial(self, order: int) -> Expr:
        """The terms up to a total degree, as a formula. A coefficient not known to be rational is rounded."""
        offsets = list(map(self.network.offset, self.names))
        total = graph.ZERO
        for alpha, ball in self.terms(order).items():
            exact = self._rational(alpha)
            value = dyadic(ball.mid()) if exact is None else exact
            minus_sign = value < 0 and (value == -1 or total is not graph.ZERO)
            term = graph.number(-value if minus_sign else value)
            for offset, power in zip(offsets, alpha, strict=True):
                if power:
                    term = (graph.multiply if power > 0 else graph.divide)(term, graph.power(offset, abs(power)))
            total = (graph.subtract if minus_sign else graph.add)(total, term)
        return total

    def _index(self, powers: Mapping[str, int]) -> Index:
        for name, power in powers.items():
            if name not in self.names and _power(power):
                raise InputError(f"the series has no variable {name}; it has {', '.join(self.names) or 'none'}")
        return tuple(_power(powers.get(name, 0)) for name in self.names)

    def _ball(self, alpha: Index) -> arb:
        node, pole = self.network.root
        shifted = plus(alpha, pole)
        if any(not least <= power <= top for least, power, top in zip(node.low, shifted, node.high, strict=True)):
            return ZERO
        if prod(power - least + 1 for power, least in zip(shifted, node.low, strict=True)) > MAX_TERMS:
            raise InputError(f"that coefficient rests on more than the limit of {MAX_TERMS:,} others; lower its order")
        key = pack(shifted)
        with self._scope():
            if key not in self._found:
                self._found[key] = self.network.coefficients.accurate(node, key, _ACCURACY)
            return self._found[key]

    def _rational(self, alpha: Index) -> fmpq | None:
        if self._ball(alpha).is_zero():
            return fmpq(0)
        node, pole = self.network.root
        with self._scope():
            exact = self.network.coefficients.exact(node, pack(plus(alpha, pole)))
        return exact if isinstance(exact, fmpq) else None

    @contextmanager
    def _scope(self) -> Iterator[None]:
        """The precision scope, whose lock also guards the tables. It adds the point to a `DomainError`."""
        try:
            with precision(DEFAULT_PRECISION):
                yield
        except DomainError as error:
            rational = {name: x for name, x in self.point.items() if isinstance(x, Fraction)}
            raise type(error)(
                f"{error}{self._where()}", rational if len(rational) == len(self.names) else None
            ) from None

    def _where(self) -> str:
        return " at " + ", ".join(f"{name} = {brief(x)}" for name, x in self._constants.items()) if self.names else ""

    def __iter__(self) -> Iterator[arb]:
        raise InputError("a series has no end; take terms(order), or s[k] for each k")

    def __repr__(self) -> str:
        return f"<series of {brief(self.formula)}{self._where()}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self.formula, self._constants, self.prec)


def _power(power: object) -> int:
    return whole_number(power, "a power", -MAX_ORDER, MAX_ORDER)

"""The algebra of Makino and Berz: polynomials with a signed remainder, at the working precision.

A coefficient may stand for a different number at each point, as it does in a pinched model. Every rule here holds
point by point, or says why it holds all the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import arb, fmpq

from certtm.arith.box import Box, Side
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.interval import Interval, spanning, symmetric
from certtm.expr import graph
from certtm.expr.differentiation import without_derivatives
from certtm.expr.graph import Expr, Op
from certtm.expr.horner import horner
from certtm.expr.printing import brief
from certtm.expr.reading import as_expr, as_formula
from certtm.models.bounders import polynomial_range
from certtm.models.expansion import Expansion, read_on_models
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order, ball_kernel
from certtm.models.unit_model import UnitModel

FIRST, SECOND = graph.node(Op.VARIABLE, (), "f"), graph.node(Op.VARIABLE, (), "g")


@dataclass
class Enclosure:
    """f(x) lies in polynomial(u) + remainder, for the x and u of the frame."""

    frame: Frame
    polynomial: Any
    remainder: Interval

    @cached_property
    def _extent(self) -> Interval:
        return self.polynomial.extent()  # type: ignore[no-any-return]

    def range(self, rtol: float = 1e-9) -> Interval:
        values = polynomial_range(self.polynomial, self.frame.sides(), rtol=rtol, atol=self.remainder.width * 2**-20)
        return values + self.remainder

    def stays_in(self, side: Side) -> bool:
        lo, hi = spanning(side[0], side[0]).hi, spanning(side[1], side[1]).lo
        return any(lo <= values.lo and values.hi <= hi for values in map(self.range, (1e-2, 1e-12)))

    def __neg__(self) -> "Enclosure":
        return Enclosure(self.frame, -self.polynomial, -self.remainder)

    def __add__(self, other: "Enclosure") -> "Enclosure":
        return Enclosure(self.frame, self.polynomial + other.polynomial, self.remainder + other.remainder)

    def __mul__(self, other: "Enclosure") -> "Enclosure":
        p, q, order = self.polynomial, other.polynomial, self.polynomial.order
        # (p + r)(q + s) = pq + (p + r)s + qr. In one variable the whole of pq is cheap, and its tail has a sign.
        remainder = (self._extent + self.remainder) * other.remainder + other._extent * self.remainder
        if p.dimension == 1:
            p, q = p.resized(2 * order), q.resized(2 * order)
        product, cut = p.times(q)
        return Enclosure(self.frame, product, remainder + symmetric(cut)).resized(order)

    def resized(self, order: int) -> "Enclosure":
        if order == self.polynomial.order:
            return self
        remainder = self.remainder
        if order < self.polynomial.order:
            rtol = 1e-3 if self.frame.dimension == 1 else 0.1
            remainder += polynomial_range(self.polynomial.tail(order), self.frame.sides(), rtol=rtol)
        return Enclosure(self.frame, self.polynomial.resized(order), remainder)

    def moved(self, frame: Frame) -> "Enclosure":
        """In a frame whose box lies in this one's."""
        same = frame is self.frame or (frame.centre == self.frame.centre and frame.scales == self.frame.scales)
        polynomial = self.polynomial if same else self.on_arb().polynomial.affine(*self.frame.seen_from(frame))
        return Enclosure(frame, polynomial, self.remainder)

    def reordered(self, names: Sequence[str]) -> "Enclosure":
        frame, p = self.frame, self.polynomial
        axes = [frame.box.names.index(name) for name in names]
        box = Box(names, [frame.box.sides[axis] for axis in axes])
        moved = Frame(box, [frame.centre[axis] for axis in axes], [frame.scales[axis] for axis in axes])
        terms = {tuple(index[axis] for axis in axes): ball for index, ball in p.terms().items()}
        return Enclosure(moved, p.from_terms(p.dimension, p.order, terms), self.remainder)

    def on_arb(self) -> "Enclosure":
        p, kernel = self.polynomial, ball_kernel(self.frame.dimension)
        if type(p) is kernel:
            return self
        return Enclosure(self.frame, kernel.from_terms(p.dimension, p.order, p.terms()), self.remainder)

    def integral(self, axis: int, start: fmpq) -> "Enclosure":
        """The integral along one variable, of one order more."""
        frame, (lo, hi) = self.frame, self.frame.box.sides[axis]
        # From the centre a monomial keeps its sign, so a coefficient that varies in its ball has a mean in it too.
        primitive = self.on_arb().polynomial.integral(axis).scaled(arb(frame.scales[axis]))
        if start != frame.centre[axis]:
            primitive -= primitive.affine(*frame.onto_face(axis, start))
        return Enclosure(frame, primitive, self.remainder * spanning(lo - start, hi - start))

    def of_formula(self, value: Any) -> "Enclosure":
        """A formula or number, as an operand beside this one."""
        formula, p = without_derivatives(as_formula(value, self.frame.box.names)), self.polynomial
        if not formula.elementary:
            raise InputError(f"{brief(formula)} has an integral or a fixpoint; make a model of it first")
        kernel = type(p) if formula.fixed else ball_kernel(p.dimension)
        try:
            model = Expansion(self.frame, p.order + _guard(self) * (not formula.fixed), kernel).model(formula)
        except OverflowError:
            return self.on_arb().of_formula(formula)
        return signed(self.frame, model).resized(p.order)

    def composed(self, inner: Sequence["Enclosure"]) -> "Enclosure":
        """This function of others, which share a frame and stay in this one's box."""
        names = [graph.node(Op.VARIABLE, (), f"u{axis}") for axis in range(len(inner))]
        units = [
            (x - c) / s if s else graph.ZERO
            for x, c, s in zip(names, self.frame.centre, self.frame.scales, strict=True)
        ]
        formula = horner({index: as_expr(ball) for index, ball in self.polynomial.terms().items()}, units)
        order = max(each.polynomial.order for each in inner)
        result = _read(formula, dict(zip(names, (each.on_arb().resized(order) for each in inner), strict=True)))
        return Enclosure(result.frame, result.polynomial, result.remainder + self.remainder)


def signed(frame: Frame, model: UnitModel) -> Enclosure:
    return Enclosure(frame, model.polynomial, symmetric(model.radius))


def on_one_kernel(operation: Callable[[Enclosure, Enclosure], Enclosure], a: Enclosure, b: Enclosure) -> Enclosure:
    """The operation at the higher of the two orders: on floats if both are and nothing overflows, else on Arb."""
    order = max(a.polynomial.order, b.polynomial.order)
    a, b = a.resized(order), b.resized(order)
    if type(a.polynomial) is type(b.polynomial):
        try:
            return operation(a, b)
        except OverflowError:
            pass
    return operation(a.on_arb(), b.on_arb())


def constant_or_none(value: Any) -> Expr | None:
    formula = as_expr(value)
    return formula if formula.fixed else None


def through(formula: Expr, *operands: Enclosure) -> Enclosure:
    """A formula in `FIRST` and `SECOND`, which stand for the operands."""
    try:
        return _read(formula, dict(zip((FIRST, SECOND), operands, strict=False)))
    except Undecided:
        ranges = " and ".join(f"{name} in {each.range(1e-3)}" for name, each in zip("fg", operands, strict=False))
        raise DomainError(f"{formula} cannot be shown to be defined for models with {ranges}") from None


def _read(formula: Expr, operands: dict[Expr, Enclosure]) -> Enclosure:
    """At a few more orders, so that what is cut at the end can be bounded with its sign."""
    first = next(iter(operands.values()))
    order, sides = first.polynomial.order, first.frame.sides()
    raised = order + _guard(first)
    given = {x: UnitModel(e.polynomial.resized(raised), e.remainder.magnitude, 0, sides) for x, e in operands.items()}
    values = {x: each.range(1e-2) for x, each in operands.items()}
    return signed(first.frame, read_on_models(formula, given, values)).resized(order)


def _guard(enclosure: Enclosure) -> int:
    dimension, order = enclosure.frame.dimension, enclosure.polynomial.order
    return 16 if dimension == 1 else max(0, affordable_order(dimension, order + 2, 3000) - order)

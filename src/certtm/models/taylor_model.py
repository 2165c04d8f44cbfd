"""The Taylor model that users hold, and its algebra."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cached_property
from html import escape
from typing import Any

from flint import arb, fmpq

from certtm.arith.balls import ZERO, pack, unpack
from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError
from certtm.arith.interval import Interval, around, spanning
from certtm.arith.limits import MAX_ORDER, check_order, check_precision, check_terms, whole_number
from certtm.arith.precision import precision, working_precision
from certtm.expr import graph
from certtm.expr.graph import Expr
from certtm.expr.operators import apply_ufunc
from certtm.expr.reading import as_name, exact_number
from certtm.expr.region import as_centre, as_region
from certtm.functions.record import Function
from certtm.models import algebra
from certtm.models.algebra import Enclosure
from certtm.models.coefficients import Terms, exact_polynomial, model_text, rescaled
from certtm.models.frame import Frame
from certtm.models.kernels import ball_kernel
from certtm.models.polynomial import Polynomial


class TaylorModel:
    """At every x of `box`, f(x) lies in the ball value of the polynomial plus `remainder`. `model` makes one.

    >>> import certtm as ct
    >>> tm = ct.model("sin(x)", {"x": (-1, 1)}, order=5)
    >>> "sin(0.3)" in tm(x="0.3"), "sin(0.3)^2" in (tm * tm)(x="0.3")
    (True, True)
    """

    def __init__(self, frame: Frame, order: int, remainder: Interval) -> None:
        self._frame, self._order, self._remainder, self._bits = frame, order, remainder, working_precision()

    @classmethod
    def _from_unit(cls, frame: Frame, polynomial: Polynomial, remainder: Interval) -> "TaylorModel":
        """From a polynomial in the frame's variables u, at the working precision."""
        model = cls(frame, polynomial.order, remainder)
        model.__dict__["_enclosure"] = Enclosure(frame, polynomial, remainder)
        return model

    @classmethod
    def _from_terms(cls, frame: Frame, order: int, terms: Terms, remainder: Interval) -> "TaylorModel":
        """From the coefficients of the powers of x - centre, at the working precision."""
        model = cls(frame, order, remainder)
        model.__dict__["_terms"] = {index: ball for index, ball in sorted(terms.items()) if not ball.is_zero()}
        return model

    # A model starts with one of these two forms, and makes the other when it is first needed.

    @cached_property
    def _terms(self) -> Terms:
        with precision(self._bits):
            factors = [ZERO if scale == 0 else arb(1 / scale) for scale in self._frame.scales]
            return rescaled(dict(sorted(self._enclosure.polynomial.terms().items())), factors)

    @cached_property
    def _enclosure(self) -> Enclosure:
        frame = self._frame
        with precision(self._bits):
            terms = rescaled(self._terms, list(map(arb, frame.scales)))
            polynomial = ball_kernel(frame.dimension).from_terms(frame.dimension, self._order, terms)
        return Enclosure(frame, polynomial, self._remainder)

    @cached_property
    def _exact(self) -> tuple[Expr, arb]:
        with precision(self._bits + 32):
            formula, distance = exact_polynomial(self._terms, self._frame)
            return formula, (self._remainder.magnitude + distance).upper()

    @property
    def order(self) -> int:
        return self._order

    @property
    def box(self) -> Box:
        """{name: (lo, hi)}, with Fractions as ends."""
        return self._frame.box

    @property
    def center(self) -> dict[str, Fraction]:
        return self.box.named(self._frame.centre)

    @property
    def remainder(self) -> Interval:
        return self._remainder

    @property
    def error(self) -> arb:
        """An exact upper bound of |f - polynomial()| on the box."""
        return self._exact[1]

    def polynomial(self) -> Expr:
        """The polynomial, with exact rational coefficients."""
        return self._exact[0]

    def coefficient(self, /, **powers: int) -> arb:
        """The coefficient of Π (x - center)^power. A variable that is left out has power 0."""
        self._check_names(powers)
        index = tuple(whole_number(powers.get(name, 0), f"the power of {name}", 0, MAX_ORDER) for name in self.box)
        return self._terms.get(index, ZERO)

    def range(self) -> Interval:
        """An enclosure of f on the box."""
        with precision(self._bits):
            return self._enclosure.range()

    def __call__(self, /, *values: Any, **named: Any) -> Any:
        """An enclosure of f at a point or on a sub-box; or, given models, the model of the composition."""
        if len(values) > len(self.box) or any(name in named for name in self.box.names[: len(values)]):
            raise InputError(f"give one value for each of {', '.join(self.box)}")
        named |= dict(zip(self.box, values, strict=False))
        self._check_names(named)
        inner = [value for value in named.values() if isinstance(value, TaylorModel)]
        if inner:
            return self._composed(inner[0], named)
        missing = [name for name in self.box if name not in named]
        if missing:
            raise InputError(f"no value is given for {missing[0]}")
        part = self._part(named)
        with precision(self._bits):
            if any(lo != hi for lo, hi in part.sides):
                return self._enclosure.moved(Frame(part)).range()
            steps = [arb(x - c) for x, c in zip(part.midpoint(), self._frame.centre, strict=True)]
            return around(sum(rescaled(self._terms, steps).values(), ZERO)) + self._remainder

    def truncate(self, order: int) -> "TaylorModel":
        """The model of a lower order, with the terms above it in the remainder."""
        with precision(self._bits):
            return _wrapped(self._enclosure.resized(min(check_order(order), self._order)))

    def restrict(self, box: Any, center: Any = None) -> "TaylorModel":
        """The model on a sub-box, about its midpoint or `center`. A variable that is left out keeps its range."""
        region = as_region(box)
        self._check_names(region.names)
        part = self._part({**self.box, **dict(zip(region.names, region.ends, strict=True))})
        with precision(self._bits):
            return _wrapped(self._enclosure.moved(Frame(part, as_centre(center, part, {}))))

    def integral(self, x: Any, start: Any = None) -> "TaylorModel":
        """The integral in x from the centre, or from a rational `start` in the box. It has the same order."""
        name = as_name(x)
        self._check_names([name])
        axis = self.box.names.index(name)
        lower = self._frame.centre[axis] if start is None else exact_number(start, "the start of an integral")
        self._part({**self.box, name: lower})
        with precision(self._bits):
            return _wrapped(self._enclosure.integral(axis, lower).resized(self._order))

    def __add__(self, other: Any) -> "TaylorModel":
        return self._combined(Enclosure.__add__, other)

    def __sub__(self, other: Any) -> "TaylorModel":
        return self._combined(lambda a, b: a + -b, other)

    def __rsub__(self, other: Any) -> "TaylorModel":
        return self._combined(lambda a, b: b + -a, other)

    def __mul__(self, other: Any) -> "TaylorModel":
        return self._combined(Enclosure.__mul__, other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "TaylorModel":
        return self._joined(lambda a, b: a / b, other)

    def __rtruediv__(self, other: Any) -> "TaylorModel":
        return self._joined(lambda a, b: b / a, other)

    def __pow__(self, other: Any) -> "TaylorModel":
        return self._joined(lambda a, b: a**b, other)

    def __rpow__(self, other: Any) -> "TaylorModel":
        return self._joined(lambda a, b: b**a, other)

    def __neg__(self) -> "TaylorModel":
        with precision(self._bits):
            return _wrapped(-self._enclosure)

    def __pos__(self) -> "TaylorModel":
        return self

    def __abs__(self) -> "TaylorModel":
        return self._joined(lambda a, _: abs(a), 0)

    def _apply(self, function: Function) -> "TaylorModel":
        return self._joined(lambda a, _: graph.call(function, a), 0)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, inputs, options)

    def _operand(self, other: Any) -> Enclosure:
        """Another model, or a formula or number, in this model's frame."""
        if not isinstance(other, TaylorModel):
            return self._enclosure.of_formula(other)
        if other._frame is self._frame or other._frame.key == self._frame.key:
            return other._enclosure
        if other.box.names != self.box.names or other.box.sides != self.box.sides:
            if dict(other.box) != dict(self.box):
                raise InputError(f"the models are on different boxes, {self.box} and {other.box}; use restrict")
            return other._enclosure.reordered(self.box.names).moved(self._frame)
        return other._enclosure.moved(self._frame)

    def _combined(self, operation: Callable[[Enclosure, Enclosure], Enclosure], other: Any) -> "TaylorModel":
        with precision(max(self._bits, other._bits if isinstance(other, TaylorModel) else 0)):
            return _wrapped(algebra.on_one_kernel(operation, self._enclosure, self._operand(other)))

    def _joined(self, build: Callable[[Expr, Expr], Expr], other: Any) -> "TaylorModel":
        constant = None if isinstance(other, TaylorModel) else algebra.constant_or_none(other)
        if constant is None:
            return self._combined(lambda a, b: algebra.through(build(algebra.FIRST, algebra.SECOND), a, b), other)
        return self._combined(lambda a, _: algebra.through(build(algebra.FIRST, constant), a), self)

    def _composed(self, first: "TaylorModel", named: Mapping[str, Any]) -> "TaylorModel":
        with precision(max(self._bits, first._bits)):
            inner = [first._operand(named.get(name, name)) for name in self.box]
            for name, argument, side in zip(self.box, inner, self.box.sides, strict=True):
                if name not in named:
                    self._part({**self.box, name: first.box[name]})
                elif not argument.stays_in(side):
                    shown = spanning(*side)
                    raise DomainError(f"the values put for {name}, {argument.range()}, may leave its range {shown}")
            return _wrapped(self._enclosure.composed(inner))

    def _check_names(self, names: Any) -> None:
        for name in names:
            if name not in self.box.names:
                raise InputError(f"the model has no variable {name}; it has {', '.join(self.box) or 'none'}")

    def _part(self, sides: Mapping[str, Any]) -> Box:
        """A box that is certainly inside the model's own."""
        part = as_region({name: sides[name] for name in self.box}).outer(2 * self._bits + 64)
        if not all(self.box.holds(corner) for corner in zip(*part.sides, strict=True)):
            raise DomainError(f"{part} is outside the model's box, {self.box}")
        return part

    def __repr__(self) -> str:
        with precision(self._bits + 32):
            lines = model_text(self._terms, self._frame, self._remainder)
        return "\n  ".join([f"Taylor model of order {self._order} on {self.box}:", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"

    def _parts(self) -> dict[str, Any]:
        """The plain parts, from which `_from_parts` makes the same model."""
        terms = [[list(index), ball] for index, ball in self._terms.items()]
        return {
            "box": self.box,
            "center": list(self._frame.centre),
            "order": self._order,
            "precision": self._bits,
            "terms": terms,
            "remainder": self._remainder,
        }

    @classmethod
    def _from_parts(cls, state: Mapping[str, Any]) -> "TaylorModel":
        """The model with these parts, which are checked for shape."""
        box, centre, order = state["box"], state["center"], check_order(state["order"])
        terms = {tuple(index): ball for index, ball in state["terms"]}
        check_terms(len(box), order)
        if not (
            len(centre) == len(box)
            and all(isinstance(c, fmpq) for c in centre)
            and box.holds(centre)
            and isinstance(state["remainder"], Interval)
            and len(terms) == len(state["terms"])
            and all(isinstance(ball, arb) and ball.is_finite() for ball in terms.values())
            and all(len(i) == len(box) and all(type(k) is int and k >= 0 for k in i) and sum(i) <= order for i in terms)
        ):
            raise InputError("the parts of a stored Taylor model do not fit together")
        with precision(check_precision(state["precision"])):
            return cls._from_terms(Frame(box, centre), order, terms, state["remainder"])

    def __reduce__(self) -> tuple[Any, ...]:
        state = self._parts()
        return _unpickle, (state | {"terms": [(index, pack(ball)) for index, ball in state["terms"]]},)


def _wrapped(enclosure: Enclosure) -> TaylorModel:
    return TaylorModel._from_unit(enclosure.frame, enclosure.polynomial, enclosure.remainder)


def _unpickle(state: dict[str, Any]) -> TaylorModel:
    return TaylorModel._from_parts(state | {"terms": [(index, unpack(ball)) for index, ball in state["terms"]]})

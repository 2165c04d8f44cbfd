"""A formula read in Taylor-model arithmetic."""

from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from math import comb

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box, Side
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, between
from certtm.arith.limits import MAX_POLYNOMIAL_BITS, check_expansion
from certtm.arith.precision import working_precision
from certtm.expr.differentiation import X
from certtm.expr.evaluation import as_interval, enclose_exactly, exact_step
from certtm.expr.graph import Expr, Op, subtract
from certtm.expr.monotonic import enclose_by_monotonicity
from certtm.expr.printing import brief
from certtm.expr.traversal import postorder
from certtm.functions.elementary import COS, EXP, SIN
from certtm.functions.enclosures import image
from certtm.functions.powers import ABS
from certtm.models.composition import absolute, compose, divide, sin_cos
from certtm.models.frame import Frame
from certtm.models.polynomial import Polynomial
from certtm.models.unit_model import UnitModel
from certtm.models.univariate import Univariate

# Models a quotient whose divisor may vanish, or raises.
Canceller = Callable[["Expansion", Expr], UnitModel]

_OPAQUE = frozenset({Op.VARIABLE, Op.DERIVATIVE, Op.INTEGRAL, Op.UNKNOWN})  # not enclosed through their arguments
_MOST_EMBEDDED = 1_000_000  # coefficients, in the copies of one-variable models that are kept


@lru_cache(maxsize=64)
def _program(root: Expr) -> list[Expr]:
    return postorder(root, leaf=lambda term: term.fixed)


@lru_cache(maxsize=1024)
def _constant(term: Expr, bits: int) -> Side | Interval:
    """`bits` is the working precision, as part of the key."""
    return enclose_exactly(term, Box((), ()))


class Expansion:
    """The models of subterms in one frame, at one order and the working precision.

    A model proves that its subterm is defined on the whole box. A subterm in one variable stays in the kernel for
    one variable until it meets another. `given` holds models that are known already, in all the variables.
    """

    def __init__(
        self,
        frame: Frame,
        order: int,
        kernel: type[Polynomial] = Univariate,
        given: Mapping[Expr, UnitModel] | None = None,
        cancel: Canceller | None = None,
    ) -> None:
        self.frame, self.order, self.kernel, self._cancel = frame, order, kernel, cancel
        self._sides, self._terms = frame.sides(), comb(frame.dimension + order, order)
        self._axes = {name: axis for axis, name in enumerate(frame.box.names)}
        self._models = dict(given or {})
        self._embedded: dict[Expr, UnitModel] = {}
        self._constants: dict[Expr, arb] = {}
        self._natural: dict[Expr, Side | Interval] = {}
        self._circular: dict[Expr, tuple[UnitModel, UnitModel]] = {}

    def model(self, root: Expr) -> UnitModel:
        """The model of a formula, in all the variables."""
        return self._like(self._evaluated(root), None)

    def own_model(self, root: Expr) -> UnitModel:
        """The model of a formula, in its one variable if it has just one."""
        return self._like(self._evaluated(root), self._axis(root))

    def _evaluated(self, root: Expr) -> Expr:
        models = self._models
        program = postorder(root, leaf=lambda t: t.fixed or t in models) if models else _program(root)
        if len(program) * self._terms * (working_precision() + 128) > MAX_POLYNOMIAL_BITS:  # else it is plainly small
            self._check_size(program)
        for term in program:
            if term.fixed:
                number = arb(term.data) if term.op is Op.NUMBER else as_interval(self._enclosed(term)).ball()
                self._constants[term] = number
            elif term not in models:
                models[term] = self._step(term)
        return root

    def _check_size(self, program: list[Expr]) -> None:
        widths = Counter(
            1 if self._axis(term) is not None else self.frame.dimension for term in program if not term.fixed
        )
        for dimension, count in widths.items():
            check_expansion(count, comb(dimension + self.order, dimension), working_precision())

    def _axis(self, term: Expr) -> int | None:
        """The one variable in which a subterm is modelled, or None for all."""
        if self.frame.dimension == 1 or len(term.names) != 1 or not term.elementary:
            return None
        return self._axes.get(next(iter(term.names)))

    def _from_terms(self, axis: int | None, terms: Mapping[tuple[int, ...], arb]) -> UnitModel:
        if axis is None:
            return UnitModel(self.kernel.from_terms(self.frame.dimension, self.order, terms), sides=self._sides)
        return UnitModel(Univariate.from_terms(1, self.order, terms), sides=self._sides and (self._sides[axis],))

    def _like(self, term: Expr, axis: int | None) -> UnitModel:
        """The model of a subterm that has been read, in one variable or in all."""
        dimension = self.frame.dimension if axis is None else 1
        if term.fixed:
            return self._from_terms(axis, {(0,) * dimension: self._constants[term]})
        model = self._models[term]
        if model.polynomial.dimension == dimension:
            return model
        if axis is not None:  # noise, which is in no variable of its own
            return self._from_terms(axis, {}).within(model.range())
        embedded = self._embedded.get(term) or self._in_all_variables(model, self._axes[next(iter(term.names))])
        if len(self._embedded) * self._terms < _MOST_EMBEDDED:
            self._embedded[term] = embedded
        return embedded

    def _in_all_variables(self, model: UnitModel, axis: int) -> UnitModel:
        before, after = (0,) * axis, (0,) * (self.frame.dimension - axis - 1)
        terms = {before + index + after: value for index, value in model.polynomial.terms().items()}
        return self._from_terms(None, terms).widened(model.radius, model.contact)

    def _step(self, term: Expr) -> UnitModel:
        op, axis = term.op, self._axis(term)
        if op is Op.VARIABLE:
            own = self._axes[term.data]
            line = Univariate.from_terms(1, 1, {(0,): arb(self.frame.centre[own]), (1,): arb(self.frame.scales[own])})
            return UnitModel(line, sides=self._sides and (self._sides[own],)).resized(self.order)
        if op is Op.NOISE:
            return self._from_terms(None, {}).within(term.data)
        a, b = term.args[0], term.args[-1]
        if (a.fixed or b.fixed) and op in (Op.ADD, Op.SUB, Op.MUL):
            return self._with_constant(op, a, b, axis)
        first = self._like(a, axis)
        match op:
            case Op.ADD:
                return first + self._like(b, axis)
            case Op.SUB:
                return first - self._like(b, axis)
            case Op.MUL:
                return first * self._like(b, axis)
            case Op.NEG:
                return -first
            case Op.POWER:
                return first ** int(term.data)
            case Op.DIV:
                return self._quotient(term, first, axis)
            case Op.CALL:
                return self._call(term, first)
            case Op.MIN | Op.MAX:
                return self._extreme(term, first, self._like(b, axis))
        raise Undecided(f"{brief(term)} is not elementary")

    def _with_constant(self, op: Op, a: Expr, b: Expr, axis: int | None) -> UnitModel:
        """A sum, difference or product with one constant operand, which needs no polynomial of its own."""
        number, other = self._constants[a if a.fixed else b], self._like(b if a.fixed else a, axis)
        if op is Op.MUL:
            return other.scaled(number)
        if op is Op.ADD:
            return other.plus(number)
        return (-other).plus(number) if a.fixed else other.plus(-number)

    def _quotient(self, term: Expr, top: UnitModel, axis: int | None) -> UnitModel:
        divisor = term.args[1]
        if divisor.fixed and not self._constants[divisor].contains(ZERO):
            return top.scaled(ONE / self._constants[divisor])
        values = self.values(divisor, _signed, _well_signed)
        if not _signed(values):
            if self._cancel is None or divisor.fixed:
                raise Undecided(f"the divisor of {brief(term)} may be zero on {self.frame.box}")
            return self._cancel(self, term)
        try:
            own = self._models.get(divisor)
            if own is not None and own.polynomial.dimension < top.polynomial.dimension:
                return top * self._like(self._evaluated(1 / divisor), axis)
            return divide(top, self._like(divisor, axis), values)
        except Undecided:
            return top.within(self.values(term.args[0], _always, _never) / values)

    def _call(self, term: Expr, argument: UnitModel) -> UnitModel:
        function, inner = term.data, term.args[0]
        if function is ABS:
            return absolute(argument, self.values(inner, _one_sided, _one_sided))
        if (function is SIN or function is COS) and isinstance(argument.polynomial, Univariate):
            with suppress(Undecided):
                if inner not in self._circular:
                    self._circular[inner] = sin_cos(argument)
                return self._circular[inner][function is COS]
        analytic = function.domain.analytic_on
        values = self.values(inner, analytic, _narrow if function is EXP else lambda x: _with_room(analytic, x))
        if analytic(values):
            with suppress(Undecided):
                return compose(function, argument, values, _read)
        if not function.domain.contains(values):
            raise Undecided(f"{brief(term)} may be undefined on {self.frame.box}")
        return argument.within(image(function, values))

    def _extreme(self, term: Expr, a: UnitModel, b: UnitModel) -> UnitModel:
        lead = self.values(self._evaluated(subtract(*term.args)), _one_sided, _one_sided)
        if _one_sided(lead):
            return a if (lead.lo >= 0) == (term.op is Op.MAX) else b
        gap = absolute(a - b, lead)
        return (a + b + gap if term.op is Op.MAX else a + b - gap).scaled(ONE / 2)

    def values(self, term: Expr, enough: Callable[[Interval], bool], ample: Callable[[Interval], bool]) -> Interval:
        """An enclosure of a subterm that has been read: the quick one if `ample`, else sharpened until `enough`."""
        if term.fixed:
            return as_interval(self._enclosed(term))
        model = self._models[term]
        values = model.range()
        if ample(values):
            return values
        values = as_interval(self._enclosed(term))
        if not enough(values):
            values = values.intersection(model.sharp_range(0.02))
        if not enough(values) and term.elementary and term.names <= self._axes.keys():
            with suppress(Undecided):
                values = values.intersection(enclose_by_monotonicity(term, self.frame.box))
        return values

    def _enclosed(self, root: Expr) -> Side | Interval:
        """The interval extension, narrowed by the models. Its rational ends can meet the edge of a domain exactly."""
        natural, box = self._natural, self.frame.box
        for term in postorder(root, leaf=lambda t: t.fixed or t in natural or t.op in _OPAQUE):
            if term in natural:
                continue
            if term.fixed:
                natural[term] = _constant(term, working_precision())
            elif term.op is Op.VARIABLE and term.data in self._axes:
                natural[term] = box.sides[self._axes[term.data]]
            else:
                natural[term] = self._narrowed(term)
        return natural[root]

    def _narrowed(self, term: Expr) -> Side | Interval:
        modelled = self._models[term].range()
        if term.op in _OPAQUE:
            return modelled
        try:
            found = exact_step(term, [self._natural[arg] for arg in term.args])
        except Undecided:
            return modelled
        rounded = as_interval(found)
        return found if modelled.lo <= rounded.lo and rounded.hi <= modelled.hi else rounded.intersection(modelled)


def _read(formula: Expr, argument: UnitModel, values: Interval) -> UnitModel:
    return read_on_models(formula, {X: argument}, {X: values})


def read_on_models(formula: Expr, given: Mapping[Expr, UnitModel], values: Mapping[Expr, Interval]) -> UnitModel:
    """A formula whose variables are themselves models, all of one shape, with values in these intervals."""
    shape = next(iter(given.values()))
    dimension = shape.polynomial.dimension
    cube = Frame(Box(("",) * dimension, [(fmpq(-1), fmpq(1))] * dimension))
    expansion = Expansion(cube, shape.order, type(shape.polynomial), given)
    expansion._sides = shape.sides
    expansion._natural.update(values)
    return expansion.model(formula)


def _always(values: Interval) -> bool:
    return True


def _never(values: Interval) -> bool:
    return False


def _signed(values: Interval) -> bool:
    return values.lo > ZERO or values.hi < ZERO


def _one_sided(values: Interval) -> bool:
    return values.lo >= ZERO or values.hi <= ZERO


def _well_signed(values: Interval) -> bool:
    return _with_room(_signed, values)


def _narrow(values: Interval) -> bool:
    return values.hi - values.lo < 4


def _with_room(holds: Callable[[Interval], bool], values: Interval) -> bool:
    """Whether a condition holds a little beyond the interval too, so that a sharper one would gain little."""
    margin = (values.hi - values.lo) / 8
    return holds(between((values.lo - margin).lower(), (values.hi + margin).upper()))

"""An imitation of CoqInterval's i_taylor: Taylor models in one variable, composed by Horner's rule.

The other variables are interval constants. The method is that of Martin-Dorel and Melquiond, "Proving tight bounds
on univariate expressions with elementary functions in Coq" (2016).
"""

from math import comb
from typing import NamedTuple

from flint import arb, arb_poly

from certtm.arith.balls import ONE, UNIT, ZERO, finite
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around, between
from certtm.expr.graph import Expr, Op
from certtm.formats.coq.methods import TRANSCENDENTAL, Cell, Program, cost_of, step
from certtm.functions.elementary import ATAN, COS, SIN
from certtm.functions.enclosures import taylor
from certtm.functions.powers import ABS


class Model(NamedTuple):
    polynomial: arb_poly  # in the distance from the middle of the side
    error: arb

    @classmethod
    def constant(cls, value: Interval) -> "Model":
        return cls(arb_poly([value.ball()]), ZERO)


def taylor_costs(program: Program, name: str, degree: int) -> tuple[int, int]:
    """Of one evaluation in Coq, and of one here; each in that system's products of intervals."""
    product, there, here = (degree + 1) * (2 * degree + 20), 0, 0
    for term in program.steps:
        varying = [arg for arg in term.args if name in arg.names]
        outer = term.op in (Op.CALL, Op.POWER) or (term.op is Op.DIV and name in term.args[1].names)
        if not varying:
            there, here = there + cost_of(term), here + 2
        elif outer and term.data is not ABS:
            products = 0 if varying[-1].op is Op.VARIABLE else degree + 1
            there += (products + (term.op is Op.DIV)) * product + 20 * degree + 8 * min(cost_of(term), TRANSCENDENTAL)
            products = min(products, term.data + 1) if term.op is Op.POWER else products
            here += 20 + degree + products * (4 + degree // 4)
        else:
            there += product if term.op is Op.MUL and len(varying) == 2 else degree + 1
            here += 3 + degree // 8
    return there + 4 * degree, here + 10


class Expansion:
    """The models of a program's subterms on one cell."""

    def __init__(self, cell: Cell, name: str, degree: int) -> None:
        self._cell, self._name, self._degree = cell, name, degree
        self._middle = cell[name].midpoint
        self._offset = cell[name] - between(self._middle, self._middle)
        self._reach = UNIT * self._offset.magnitude

    def range(self, program: Program) -> Interval:
        return self._bound(self.model(program))

    def model(self, program: Program) -> Model:
        constants = program.constants | {term: self._cell[term.data] for term in program.variables}
        identity = Model(arb_poly([self._middle, ONE]), ZERO)
        models = {term: identity for term in program.variables if term.data == self._name}
        for term in program.steps:
            if self._name in term.names:
                args = [models.get(arg) or Model.constant(constants[arg]) for arg in term.args]
                models[term] = self._operation(term, args[0], args[-1])
            else:
                constants[term] = step(term, [constants[arg] for arg in term.args])
        return models[program.root]

    def _operation(self, term: Expr, a: Model, b: Model) -> Model:
        match term.op:
            case Op.ADD:
                return Model(a.polynomial + b.polynomial, a.error + b.error)
            case Op.SUB:
                return Model(a.polynomial - b.polynomial, a.error - b.error)
            case Op.NEG:
                return Model(-a.polynomial, -a.error)
            case Op.MUL:
                return self._product(a, b)
            case Op.DIV if self._name not in term.args[1].names:
                return self._product(a, Model(arb_poly([finite(1 / b.polynomial[0])]), ZERO))
            case Op.DIV:
                return self._product(a, self._composed(term, b))
            case Op.CALL if term.data is ABS:
                values = self._bound(a)
                if values.lo >= 0 or values.hi <= 0:
                    return a if values.lo >= 0 else Model(-a.polynomial, -a.error)
                ball = abs(values).ball()
                return Model(arb_poly([ball.mid()]), UNIT * ball.rad())
        return self._composed(term, a)

    def _product(self, a: Model, b: Model) -> Model:
        full, length, reach = a.polynomial * b.polynomial, self._degree + 1, self._reach
        error = a.error * (b.polynomial(reach) + b.error) + b.error * a.polynomial(reach)
        if len(full) > length:
            error += UNIT * full.right_shift(length)(reach) * reach.abs_upper() ** length
        return Model(full.truncate(length), error)

    def _composed(self, term: Expr, inner: Model) -> Model:
        centre = finite(inner.polynomial[0]).mid()
        values = self._bound(inner).hull(between(centre, centre))
        outer = _outer(term, centre, values, self._degree)
        if term.args[-1].op is Op.VARIABLE:
            return outer
        shifted, total = Model(inner.polynomial - centre, inner.error), Model(arb_poly([]), ZERO)
        for coefficient in reversed(outer.polynomial.coeffs()):
            total = self._product(total, shifted)
            total = Model(total.polynomial + coefficient, total.error)
        return Model(total.polynomial, total.error + outer.error)

    def _bound(self, model: Model) -> Interval:
        """The square is completed in the first three terms, however much that loses to rounding."""
        p, t = model.polynomial, self._offset
        if not (p[2] > 0 or p[2] < 0):
            return around(p(self._reach) + model.error)
        a0, a1, a2 = around(p[0]), around(p[1]), around(p[2])
        twice = a2 + a2
        quadratic = a0 - a1**2 / (twice + twice) + a2 * (t + a1 / twice) ** 2
        return quadratic + t**3 * around(p.right_shift(3)(self._reach)) + around(model.error)


def _outer(term: Expr, centre: arb, values: Interval, degree: int) -> Model:
    """The model about `centre`, on `values`, of a function, of a power, or for a quotient of the reciprocal."""
    if term.op is not Op.DIV:
        step(term, [values])  # for its refusals
    length = degree + 1
    spread = UNIT * (values - between(centre, centre)).magnitude ** length
    if term.op is Op.POWER:
        times, point = term.data, between(centre, centre)
        terms = [comb(times, k) * (point ** (times - k)).ball() for k in range(min(times, degree) + 1)]
        top = comb(times, length) * (values ** (times - length)).magnitude if times > degree else ZERO
        return Model(arb_poly(terms), top * spread)
    if term.op is Op.DIV:
        if values.lo <= 0 <= values.hi:
            raise Undecided("division by an interval that contains zero")
        polynomial = arb_poly([-((-1 / centre) ** (k + 1)) for k in range(length)])
    elif not term.data.domain.analytic_on(values):
        raise Undecided(f"{term.data.name} is not analytic on the cell")
    else:
        polynomial = taylor(term.data, centre, length)
    if term.data is SIN or term.data is COS:
        return Model(polynomial, spread / arb.fac_ui(length))
    if term.data is ATAN:  # its derivatives are quotients, which CoqInterval bounds crudely
        least = abs(values).lo
        return Model(polynomial, spread * (1 + values.magnitude) ** degree / (1 + least * least) ** length)
    # The next derivative has one sign, so the error is largest at an end.
    lo, hi = ((1 / end if term.op is Op.DIV else term.data.value(end)) - polynomial(end - centre) for end in values)
    return Model(polynomial, lo.union(hi).union(ZERO))

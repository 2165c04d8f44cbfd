"""Formulas flattened once into straight-line programs of sums, products and calls."""

from collections.abc import Sequence
from typing import NamedTuple

from flint import arb, arb_series

from certtm.arith.precision import working_precision
from certtm.expr.differentiation import slope
from certtm.expr.graph import ONE, ZERO, Expr, Op, call, negate, node
from certtm.expr.reading import enclose_constant
from certtm.expr.traversal import postorder, rebuilt
from certtm.functions.powers import ABS
from certtm.functions.record import Domain, Function

RECIPROCAL = Function("1/x", lambda x: 1 / x, arb_series.inv, "-y^2", Domain(kink=0))

ADD, SUBTRACT, SCALE, MULTIPLY, CALL = range(5)
_LONGEST_CHAIN = 6  # of functions, each in the derivative of the one before


class Instruction(NamedTuple):
    """slot `target` = `a` (operation) `b`. SCALE has a constant at `b`; CALL has f'(a) there, or -1."""

    operation: int
    target: int
    a: int
    b: int
    function: Function


class Program:
    """The slots hold the inputs, then the constants, then the result of each instruction.

    With `slopes`, the program also computes f' for each call of f, where the defining equations close.
    """

    def __init__(self, inputs: Sequence[Expr], formulas: Sequence[Expr], slopes: bool = False) -> None:
        lowered: dict[Expr, Expr] = {}
        roots = [_lowered(formula, lowered) for formula in formulas]
        derivatives = _slopes(roots, lowered) if slopes else {}
        terms = [term for term in _terms(*roots, *derivatives.values()) if term.op is not Op.VARIABLE]
        self._constants = [term for term in terms if term.fixed]
        self._values: dict[int, list[arb]] = {}
        computed = [term for term in terms if not term.fixed]
        slots = {term: slot for slot, term in enumerate([*inputs, *self._constants, *computed])}
        self.outputs = [slots[root] for root in roots]
        self.instructions = [_instruction(term, slots, derivatives) for term in computed]

    def constants(self) -> list[arb]:
        """At the working precision."""
        bits = working_precision()
        if bits not in self._values:
            self._values[bits] = [enclose_constant(constant, bits).ball() for constant in self._constants]
        return self._values[bits]


def _terms(*roots: Expr) -> list[Expr]:
    return postorder(*roots, leaf=lambda term: term.fixed)


def _lowered(root: Expr, done: dict[Expr, Expr]) -> Expr:
    """The same function, with no operation but +, -, * and calls outside its constants."""
    for term in _terms(root):
        if term.fixed or not term.args:
            done[term] = term
        elif term not in done:
            done[term] = _lower(term, tuple(done[arg] for arg in term.args))
    return done[root]


def _lower(term: Expr, args: tuple[Expr, ...]) -> Expr:
    a, b = args[0], args[-1]
    match term.op:
        case Op.NEG:
            return _product(a, negate(ONE))
        case Op.MUL:
            return _product(a, b)
        case Op.DIV:
            return _product(a, ONE / b if b.fixed else call(RECIPROCAL, b))
        case Op.POWER if term.data == 0:
            return _product(a, ZERO) + ONE  # which is undefined wherever the base is
        case Op.POWER:
            result = a
            for bit in bin(term.data)[3:]:
                result = _product(_product(result, result), a) if bit == "1" else _product(result, result)
            return result
        case Op.MIN | Op.MAX:
            gap = call(ABS, node(Op.SUB, args))  # a - b would make a negation of 0 - b
            return _product(a + b + gap if term.op is Op.MAX else a + b - gap, ONE / 2)
        case Op.SUB:
            return node(Op.SUB, args)
    return rebuilt(term, args)


def _product(a: Expr, b: Expr) -> Expr:
    """With any constant on the right."""
    return b if a is ONE else a if b is ONE else node(Op.MUL, (b, a) if a.fixed else (a, b))


def _slopes(roots: list[Expr], lowered: dict[Expr, Expr]) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    seen: set[Expr] = set()
    for _ in range(_LONGEST_CHAIN):
        calls = [term for term in _terms(*roots) if term.op is Op.CALL and not term.fixed and term not in seen]
        seen.update(calls)
        fresh = {term: _lowered(rate, lowered) for term in calls if (rate := _slope(term)) is not None}
        found |= fresh
        roots = list(fresh.values())
    return found


def _slope(term: Expr) -> Expr | None:
    function, argument = term.data, term.args[0]
    if function.exponent is not None:
        return function.exponent * term / argument  # type: ignore[no-any-return]
    return None if function.derivative is None or function is RECIPROCAL else slope(function, argument)


def _instruction(term: Expr, slots: dict[Expr, int], slopes: dict[Expr, Expr]) -> Instruction:
    a, b = slots[term.args[0]], slots[term.args[-1]]
    if term.op is Op.CALL:
        return Instruction(CALL, slots[term], a, slots[slopes[term]] if term in slopes else -1, term.data)
    product = SCALE if term.args[1].fixed else MULTIPLY
    return Instruction({Op.ADD: ADD, Op.SUB: SUBTRACT, Op.MUL: product}[term.op], slots[term], a, b, RECIPROCAL)

"""Symbolic derivatives."""

from functools import lru_cache

from certtm.arith.errors import InputError, Undecided
from certtm.arith.limits import MAX_NODES
from certtm.expr.graph import ONE, ZERO, Expr, Op, add, call, divide, multiply, negate, node, number, power, subtract
from certtm.expr.parser import parse
from certtm.expr.powers import raised
from certtm.expr.traversal import postorder, rebuilt, substitute
from certtm.functions.powers import ABS
from certtm.functions.record import REALS, Function
from certtm.functions.table import lookup

X, Y = node(Op.VARIABLE, (), "x"), node(Op.VARIABLE, (), "y")


@lru_cache(maxsize=1024)
def slope_formula(function: Function) -> Expr:
    """f' as a formula in `X`, the argument, and `Y`, the function's value."""
    if function.exponent is not None:
        return multiply(function.exponent, raised(X, subtract(function.exponent, ONE)))
    if function.derivative is not None:
        return parse(function.derivative)
    derived = lookup(function.name + "'")
    if derived is None:
        raise InputError(f"{function.name} has too many derivatives taken")
    return call(derived, X)


def slope(function: Function, argument: Expr) -> Expr:
    """f'(argument)."""
    return substitute(slope_formula(function), {X: argument, Y: call(function, argument)})


def partial(root: Expr, name: str) -> Expr:
    """The derivative in one variable, at every point where both it and `root` are defined without a 0/0.

    It can be defined where `root` is not, as 1/x is for log(x). At a kink it is 0/0. A derivative stays
    unexpanded only on an unknown, and noise raises `Undecided`.
    """
    rates: dict[Expr, Expr] = {}
    for term in postorder(root, leaf=lambda term: term.fixed or term.op is Op.DERIVATIVE):
        rates[term] = ZERO if term.fixed else _rate(term, name, rates)
    return rates[root]


def without_derivatives(root: Expr) -> Expr:
    """The same function, on the same domain, with every derivative worked out but those of unknowns."""
    if root.elementary:
        return root
    done: dict[Expr, Expr] = {}
    for term in postorder(root):
        args = tuple(done[arg] for arg in term.args)
        if term.op is not Op.DERIVATIVE:
            done[term] = rebuilt(term, args)
            continue
        (name, times), rate, size = term.data, args[0], 0
        for _ in range(times):
            rate = partial(rate, name)
            size += len(postorder(rate))
            if size > MAX_NODES // 4:
                raise InputError(f"the derivative of order {times} is too large a formula; lower its order")
        # Adding 0·f keeps the derivative undefined wherever f is.
        done[term] = rate if _total(args[0]) else add(rate, node(Op.MUL, (ZERO, args[0])))
    return done[root]


def _total(root: Expr) -> bool:
    """Whether the formula is plainly defined everywhere."""
    return root.elementary and not any(
        (term.op is Op.DIV and (term.args[1].op is not Op.NUMBER or term.args[1] is ZERO))
        or (term.op is Op.CALL and term.data.domain is not REALS)
        for term in postorder(root)
    )


def _times(a: Expr, b: Expr) -> Expr:
    return ZERO if a is ZERO or b is ZERO else multiply(a, b)


def _over(a: Expr, b: Expr) -> Expr:
    return ZERO if a is ZERO else divide(a, b)


def _rate(term: Expr, name: str, rates: dict[Expr, Expr]) -> Expr:
    match term.op:
        case Op.VARIABLE:
            return ONE if term.data == name else ZERO
        case Op.NOISE:
            raise Undecided("a remainder has no derivative")
        case Op.DERIVATIVE if term.data[0] == name:
            return node(Op.DERIVATIVE, term.args, (name, term.data[1] + 1))
        case Op.UNKNOWN | Op.DERIVATIVE:
            return node(Op.DERIVATIVE, (term,), (name, 1))
    a, b = term.args[0], term.args[-1]
    da, db = rates[a], rates[b]
    match term.op:
        case Op.ADD:
            return add(da, db)
        case Op.SUB:
            return subtract(da, db)
        case Op.NEG:
            return negate(da)
        case Op.MUL:
            return add(_times(da, b), _times(a, db))
        case Op.DIV:
            return _over(subtract(da, _times(term, db)), b)
        case Op.POWER:
            return _times(multiply(number(term.data), power(a, term.data - 1)), da) if term.data else ZERO
        case Op.CALL:
            return ZERO if da is ZERO else multiply(slope(term.data, a), da)
        case Op.INTEGRAL:
            return a if term.data[0] == name else ZERO if da is ZERO else node(Op.INTEGRAL, (da,), term.data)
    # max and min are (a + b ± |a - b|)/2.
    turn = _times(slope(ABS, subtract(a, b)), subtract(da, db))
    return _over((add if term.op is Op.MAX else subtract)(add(da, db), turn), number(2))

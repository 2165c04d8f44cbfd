"""Formulas at a pole or a zero, rewritten in parts that have series."""

from collections.abc import Iterable
from functools import reduce

from flint import arb, fmpq

from certtm.arith.interval import around
from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.traversal import postorder
from certtm.functions.elementary import COS, SIN, TAN
from certtm.functions.powers import CBRT, SQRT
from certtm.functions.record import Function
from certtm.functions.special import GAMMA

_DEEPEST = 1000  # pole of gamma
_MOST_TRIES = 30


def as_quotient(call: Expr, at: arb) -> Expr | None:
    """A formula equal to the call, if its argument, of value `at`, may be at a pole."""
    function, (x,) = call.data, call.args
    if function is TAN and TAN.domain.near_pole is not None and TAN.domain.near_pole(around(at)):
        return graph.divide(graph.call(SIN, x), graph.call(COS, x))
    pole = at.unique_fmpz() if function is GAMMA and abs(at) < _DEEPEST else None
    if pole is None or pole > 0:
        return None
    *factors, last = (graph.add(x, graph.number(k)) for k in range(2 - int(pole)))
    return graph.divide(graph.call(GAMMA, last), reduce(graph.multiply, factors))


def root_exponent(function: Function) -> fmpq | None:
    """p, if the function is x^p for a rational p."""
    if function.exponent is not None and function.exponent.op is Op.NUMBER:
        return fmpq(function.exponent.data)
    return {SQRT: fmpq(1, 2), CBRT: fmpq(1, 3)}.get(function)


def factored_root(call: Expr, exponent: fmpq, zeros: Iterable[tuple[Expr, int]]) -> Expr | None:
    """(h^m·g)^p as h^(m·p)·g^p, for each (h, m) in `zeros`, if that holds for h of either sign."""
    (argument,), outside = call.args, graph.ONE
    for offset, count in zeros:
        power = exponent * count
        if power.q != 1 or (call.data is not CBRT and (count % 2 or power.p % 2)):
            return None
        argument = graph.divide(argument, graph.power(offset, count)) if count > 0 else argument
        argument = graph.multiply(argument, graph.power(offset, -count)) if count < 0 else argument
        outside = graph.multiply(outside, graph.power(offset, int(power.p)))
    return graph.multiply(outside, graph.call(call.data, argument))


def through_subterm(quotient: Expr) -> tuple[Expr, Expr, Expr] | None:
    """(g, q, r) such that the quotient is q·r, and q depends on its variables only through its subterm g."""
    top, bottom = quotient.args

    def only_through(inner: Expr, f: Expr) -> bool:
        return all(part is inner or part.args or part.fixed for part in postorder(f, leaf={inner}.__contains__))

    candidates = [part for part in postorder(bottom) if part.names == bottom.names][:_MOST_TRIES]
    inner = next((part for part in candidates if only_through(part, bottom)), None)
    if inner is None:
        return None
    own, rest, factors = graph.ONE, graph.ONE, [top]
    for factor in factors:  # which grows
        if only_through(inner, factor):
            own = graph.multiply(own, factor)
        elif factor.op is Op.MUL and len(factors) < _MOST_TRIES:
            factors += factor.args
        else:
            rest = graph.multiply(rest, factor)
    return None if own.fixed else (inner, graph.divide(own, bottom), rest)

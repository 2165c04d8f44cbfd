"""Functions at their poles, rewritten as quotients of analytic ones."""

from functools import reduce

from flint import arb

from certtm.arith.interval import around
from certtm.expr import graph
from certtm.expr.graph import Expr
from certtm.functions.elementary import COS, SIN, TAN
from certtm.functions.special import GAMMA

_DEEPEST = 1000  # pole of gamma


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

"""Variables, derivatives, integrals and fixpoints as parts of a formula."""

import re
from collections.abc import Callable
from typing import Any

from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_ORDER, whole_number
from certtm.expr.graph import Definition, Expr, Op, node
from certtm.expr.reading import as_expr, as_name, exact_number, required_parameters


def variable(name: str) -> Expr:
    """The variable with this name."""
    return node(Op.VARIABLE, (), as_name(name))


def variables(names: str) -> tuple[Expr, ...]:
    """The variables named in a string, separated by spaces or commas.

    >>> variables("x t")
    (x, t)
    """
    if not isinstance(names, str):
        raise InputError('variables takes one string of names, such as "x y"')
    return tuple(map(variable, re.findall(r"[^\s,]+", names)))


def derivative(f: Any, x: Any, times: int = 1) -> Expr:
    """The partial derivative of f in x, taken `times` times. It is defined only where f is.

    >>> derivative("sin(x)", "x", 2)
    derivative(sin(x), x, 2)
    """
    body, name, count = as_expr(f), as_name(x), whole_number(times, "the order of a derivative", 0, MAX_ORDER)
    return node(Op.DERIVATIVE, (body,), (name, count)) if count else body


def integral(f: Any, x: Any, start: Any = 0) -> Expr:
    """The integral of f in x from the rational `start` to x.

    >>> integral("exp(-x^2)", "x")
    integral(exp(-x^2), x)
    """
    return node(Op.INTEGRAL, (as_expr(f),), (as_name(x), exact_number(start, "the start of an integral")))


def fixpoint(equations: Callable[..., Any]) -> Any:
    """The solution of u = equations(u): an `Expr`, or a tuple of them if `equations` returns a tuple.

    >>> fixpoint(lambda u: 1 + integral(u, "x"))
    fixpoint(u = 1 + integral(u, x))
    """
    if not callable(equations):
        raise InputError("fixpoint takes a function of the unknowns, such as lambda u: 1 + ct.integral(u, x)")
    unknowns = tuple(node(Op.UNKNOWN, (), Definition()) for _ in required_parameters(equations))
    result = equations(*unknowns)
    system = isinstance(result, tuple | list)
    bodies = result if system else [result]
    if not unknowns or len(bodies) != len(unknowns):
        raise InputError(f"a fixpoint needs one right-hand side for each unknown: {len(bodies)} for {len(unknowns)}")
    for unknown, body in zip(unknowns, bodies, strict=True):
        unknown.data.body = as_expr(body)
    return unknowns if system else unknowns[0]

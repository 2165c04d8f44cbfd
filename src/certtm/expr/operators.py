"""The functions as users call them: on formulas, numbers, intervals and Taylor models, or through numpy."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from certtm.arith.errors import InputError
from certtm.arith.interval import Interval, between
from certtm.expr import graph
from certtm.expr.reading import as_expr
from certtm.functions.enclosures import image
from certtm.functions.record import Function
from certtm.functions.table import lookup


class Operator:
    """A function that can be called. A Taylor model gives a model, an `Interval` its image, all else an `Expr`."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self.__name__ = function.name

    def __call__(self, x: Any) -> Any:
        if isinstance(x, Interval):
            with x._scope():
                return image(self._function, x)
        if hasattr(x, "_apply"):
            return x._apply(self._function)
        return graph.call(self._function, as_expr(x))

    def __repr__(self) -> str:
        return f"<certtm function {self.__name__}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return named, (self.__name__,)


def named(name: str) -> Operator:
    function = lookup(name)
    if function is None:
        raise InputError(f"a formula cannot use {name}")
    return Operator(function)


def minimum(first: Any, second: Any, *others: Any) -> Any:
    """The least of several formulas, intervals or Taylor models."""
    return reduce(lambda a, b: _extreme(a, b, -1), others, _extreme(first, second, -1))


def maximum(first: Any, second: Any, *others: Any) -> Any:
    """The greatest of several formulas, intervals or Taylor models."""
    return reduce(lambda a, b: _extreme(a, b, 1), others, _extreme(first, second, 1))


def _extreme(a: Any, b: Any, sign: int) -> Any:
    if hasattr(a, "_apply") or hasattr(b, "_apply"):
        return (a + b + sign * abs(a - b)) / 2
    if any(isinstance(x, Interval) for x in (a, b)) and all(
        isinstance(x, Interval) or as_expr(x).fixed for x in (a, b)
    ):
        pick, left, right = max if sign > 0 else min, Interval(a), Interval(b)
        return between(pick(left.lo, right.lo), pick(left.hi, right.hi))
    return (graph.maximum if sign > 0 else graph.minimum)(as_expr(a), as_expr(b))


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2**x,
    "hypot": lambda x, y: named("sqrt")(x**2 + y**2),
    "minimum": minimum,
    "fmin": minimum,
    "maximum": maximum,
    "fmax": maximum,
}


def apply_ufunc(ufunc: Any, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """What `__array_ufunc__` returns for a formula or a Taylor model."""
    if method != "__call__" or options:
        return NotImplemented
    operation = _UFUNCS.get(ufunc.__name__) or named(ufunc.__name__)

    def on_scalars(*values: Any) -> Any:
        return operation(*(as_expr(value) if isinstance(value, np.generic) else value for value in values))

    if not any(isinstance(value, np.ndarray) for value in inputs):
        return on_scalars(*inputs)
    return np.frompyfunc(on_scalars, len(inputs), 1)(*(np.asarray(value, dtype=object) for value in inputs))

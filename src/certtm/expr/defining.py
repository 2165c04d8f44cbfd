"""Adding a function to the table, from the few facts that a user can vouch for."""

from collections.abc import Callable, Mapping
from typing import Any

from flint import acb, arb, arb_series

from certtm.arith.balls import primitive
from certtm.arith.errors import InputError, Undecided
from certtm.arith.interval import around
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op
from certtm.expr.operators import Operator
from certtm.expr.parser import FORMS, checked_name, parse
from certtm.expr.reading import exact_number
from certtm.expr.traversal import postorder
from certtm.functions.record import REALS, Domain, Function
from certtm.functions.table import FUNCTIONS, lookup


def function(
    name: str,
    value: Callable[[arb], arb],
    *,
    derivative: str | None = None,
    series: Callable[[arb_series], arb_series] | None = None,
    domain: tuple[Any, Any] = (None, None),
    exact: Mapping[Any, Any] | None = None,
    holomorphic: Callable[[acb], acb] | None = None,
) -> Operator:
    """Add an analytic function, which then works in every formula. What is said of it here is trusted.

    `value` encloses it on a ball. Give its `derivative` as a formula in x and its own value y, or its `series`
    as a map of `flint.arb_series`, or both. `domain` is an open interval, with None for no end; `exact` lists
    rational values; `holomorphic` continues it to complex balls, and is non-finite on one that meets a singularity.

    >>> from flint import arb
    >>> function("erfi", arb.erfi, derivative="2/sqrt(pi)*exp(x^2)", exact={0: 0})("2*x")
    erfi(2*x)
    """
    if not isinstance(name, str) or lookup(checked_name(name)) is not None or name.lower() in FORMS:
        raise InputError(f"{name!r:.40} cannot name a new function: it is taken, or it is not text")
    if not callable(value) or not all(each is None or callable(each) for each in (series, holomorphic)):
        raise InputError("value, series and holomorphic must be functions of a ball, a series and a complex ball")
    slope = None if derivative is None else parse(derivative)
    if slope is not None and not (slope.elementary and slope.names <= {"x", "y"}):
        raise InputError("the derivative must be an elementary formula in x, the argument, and y, the function's value")
    if series is None and slope is None:
        raise InputError(f"give the derivative of {name}, or its series")
    values = {exact_number(x, "an exact argument"): exact_number(y, "an exact value") for x, y in (exact or {}).items()}
    with precision(DEFAULT_PRECISION):
        for x, y in values.items():
            found = value(arb(x))
            if not isinstance(found, arb) or not found.overlaps(arb(y)):
                raise InputError(f"{name}({x}) is said to be {y}, but its value is {found}")
    record = Function(
        name,
        _checked(name, value),
        series or _series_from(slope, value),
        derivative,
        _open_interval(domain),
        exact=values.get,
        holomorphic=holomorphic,
    )
    return Operator(FUNCTIONS.setdefault(name, record))


def _checked(name: str, value: Callable[[arb], arb]) -> Callable[[arb], arb]:
    def checked(x: arb) -> arb:
        found = value(x)
        if not isinstance(found, arb):
            raise InputError(f"the value of {name} must be a flint.arb that encloses it, not {type(found).__name__}")
        return found

    return checked


def _open_interval(ends: Any) -> Domain:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError("a domain is a pair (lo, hi), with None for no end")
    lo, hi = (None if end is None else exact_number(end, "an end of a domain") for end in ends)
    if lo is not None and hi is not None and lo >= hi:
        raise InputError("a domain's lower end must be below its upper end")
    return REALS if lo is None and hi is None else Domain(lo, hi)


def _series_from(slope: Any, value: Callable[[arb], arb]) -> Callable[[arb_series], arb_series]:
    """Picard's iteration on y' = slope(x, y): each pass fixes one more term, and one does if y is not in it."""

    def series(x: arb_series) -> arb_series:
        start = value(x[0])
        y = arb_series([start], prec=x.prec if "y" not in slope.names else 1)
        for _ in range(x.prec - 1 if "y" in slope.names else 1):
            y = primitive(x, start, _on_series(slope, x, y))
        return y

    return series


def _on_series(formula: Expr, x: arb_series, y: arb_series) -> arb_series:
    found: dict[Expr, arb_series] = {}
    for term in postorder(formula, leaf=lambda term: term.fixed):
        if term.fixed:
            found[term] = arb_series([enclose(term, {}).ball()], prec=x.prec)
        elif term.op is Op.VARIABLE:
            found[term] = x if term.data == "x" else y
        else:
            found[term] = _series_step(term, found[term.args[0]], found[term.args[-1]])
    return found[formula]


def _series_step(term: Expr, a: arb_series, b: arb_series) -> arb_series:
    match term.op:
        case Op.ADD:
            return a + b
        case Op.SUB:
            return a - b
        case Op.MUL:
            return a * b
        case Op.NEG:
            return -a
        case Op.POWER:
            return a ** int(term.data)
        case Op.DIV if b[0] > 0 or b[0] < 0:
            return a * b.inv()
        case Op.CALL if term.data.domain.analytic_on(around(a[0])):
            return arb_series(term.data.series(a))
        case Op.MIN | Op.MAX if a[0] < b[0] or a[0] > b[0]:
            return a if (a[0] < b[0]) == (term.op is Op.MIN) else b
    raise Undecided("the derivative of a function is not analytic at this point")

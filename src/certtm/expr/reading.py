"""What users pass for formulas, claims, names and numbers, in the forms that the solvers work with."""

import inspect
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

from flint import arb, fmpq

from certtm.arith.box import Box
from certtm.arith.errors import DomainError, InputError, Undecided
from certtm.arith.interval import Interval
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import as_rational, dyadic
from certtm.arith.precision import DEFAULT_PRECISION, precision, working_precision
from certtm.expr.evaluation import as_interval, enclose_exactly
from certtm.expr.from_sympy import is_sympy, sympy_claim, sympy_formula
from certtm.expr.graph import PI, Claim, Expr, Op, node, number
from certtm.expr.parser import checked_name, parse, parse_claim
from certtm.expr.printing import brief
from certtm.expr.traversal import variables_of
from certtm.functions.table import lookup

_MPMATH_CONSTANTS = {"pi": PI, "e = exp(1)": parse("exp(1)"), "ln(2)": parse("log(2)"), "ln(10)": parse("log(10)")}


def as_expr(value: Any) -> Expr:
    """A formula from an `Expr`, text, a number, a ball, an `Interval` (one unknown constant in it) or SymPy."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value)
    if is_sympy(value):
        return sympy_formula(value)
    rational = as_rational(value)
    if rational is not None:
        return number(rational)
    if isinstance(value, arb | Interval):
        interval = Interval(value)
        ends = dyadic(interval.lo), dyadic(interval.hi)
        return number(ends[0]) if ends[0] == ends[1] else node(Op.BALL, (), interval)
    if hasattr(value, "_mpf_") and getattr(value, "name", None) in _MPMATH_CONSTANTS:
        return _MPMATH_CONSTANTS[value.name]
    raise InputError(f"expected a formula or a real number, not {type(value).__name__} {value!r:.50}")


def as_name(value: Any) -> str:
    """The name of a variable, given as itself or as text."""
    if isinstance(value, str):
        return checked_name(value.strip())
    if isinstance(value, Expr) or is_sympy(value):
        term = as_expr(value)
        if term.op is Op.VARIABLE:
            return str(term.data)
    raise InputError(f"expected a variable or its name, not {value!r:.50}")


def as_formula(f: Any, names: Collection[str]) -> Expr:
    """A formula in the given variables, from what `as_expr` takes or from a Python function of them."""
    formula = as_expr(_called(f, names))
    _check_bound(names, formula)
    return formula


def as_claim(claim: Any, names: Collection[str]) -> Claim:
    """A claim in the given variables, from text, comparisons, SymPy, a Python function, or a list of these."""
    claim = _called(claim, names)
    if isinstance(claim, list | tuple):
        return reduce(Claim.__and__, [as_claim(part, names) for part in claim], Claim(()))
    if isinstance(claim, str):
        claim = parse_claim(claim)
    elif is_sympy(claim):
        claim = sympy_claim(claim)
    if not isinstance(claim, Claim):
        raise InputError(f'expected an inequality such as "sin(x) <= x", not {claim!r:.50}')
    _check_bound(names, *(side for each in claim.inequalities for side in (each.lesser, each.greater)))
    return claim


def required_parameters(function: Callable[..., Any]) -> list[str]:
    """The names of the parameters that have no default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"cannot tell the parameters of {function!r:.50}; wrap it in a lambda") from None
    return [p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def _called(f: Any, names: Collection[str]) -> Any:
    if not callable(f) or is_sympy(f):
        return f
    if not inspect.isfunction(f) and len(names) == 1 and lookup(getattr(f, "__name__", "")) is not None:
        return f(node(Op.VARIABLE, (), *names))  # ct.sin or np.sin itself
    required = required_parameters(f)
    missing = [name for name in required if name not in names]
    if missing:
        raise InputError(f"the function's parameter {missing[0]} is not among the variables {', '.join(names)}")
    parameters = inspect.signature(f).parameters.values()
    spare = any(p.kind is p.VAR_KEYWORD for p in parameters)
    given = {name: node(Op.VARIABLE, (), name) for name in names if spare or any(p.name == name for p in parameters)}
    leading = [given.pop(p.name) for p in parameters if p.kind is p.POSITIONAL_ONLY and p.name in given]
    return f(*leading, **given)


def _check_bound(names: Collection[str], *formulas: Expr) -> None:
    missing = sorted(variables_of(*formulas).difference(names))
    if missing:
        name = missing[0][:40]
        advice = "; for Euler's number write exp(1)" if name in ("e", "E") else ""
        advice = f"; for the function write {name}(x)" if lookup(name) else advice
        raise InputError(f"the variable {name} has no range or value{advice}")


def as_constant(value: Any, what: str) -> Expr:
    """A constant formula that is certainly defined. `what` names it in a refusal."""
    constant = as_expr(value)
    if not constant.fixed:
        raise InputError(f"{what} must be a finite number or a constant formula, not {brief(constant)}")
    if constant.op is not Op.NUMBER:
        try:
            enclose_constant(constant, DEFAULT_PRECISION)
        except DomainError as error:
            raise InputError(f"{what} is not a real number: {error}") from None
    return constant


def enclose_constant(constant: Expr, bits: int) -> Interval:
    """An enclosure with about `bits` correct bits, unless the constant is zero or holds a ball."""
    best: Interval | None = None
    for attempt in (bits + 16, 2 * bits + 64, 4 * bits + 256, 8 * bits + 4096):
        with precision(attempt):
            try:
                best = as_interval(enclose_exactly(constant, Box((), ())))
            except Undecided as error:
                failure = error
                continue
            if best.width <= best.magnitude * arb((1, -bits)):
                break
    if best is None:
        raise failure
    return best


def exact_number(value: Any, what: str) -> fmpq:
    constant = as_constant(value, what)
    if constant.op is not Op.NUMBER:
        raise InputError(f"{what} must be a rational number, not {brief(constant)}")
    return fmpq(constant.data)


def as_tolerance(value: Any, what: str = "the tolerance") -> fmpq:
    """A positive rational that is at most the given number."""
    constant = as_constant(value, what)
    least = constant.data if constant.op is Op.NUMBER else dyadic(enclose_constant(constant, 30).lo)
    if least <= 0:
        raise InputError(f"{what} must be positive, not {brief(constant)}")
    if least.q.bit_length() - least.p.bit_length() > MAX_PRECISION:
        raise InputError(f"{what} is finer than the limit of {MAX_PRECISION:,} bits of precision can reach")
    return fmpq(least)


def _read_number(value: Any) -> fmpq | Interval:
    constant = as_constant(value, "a number")
    return fmpq(constant.data) if constant.op is Op.NUMBER else enclose_constant(constant, working_precision())


Interval._read_formula = staticmethod(_read_number)

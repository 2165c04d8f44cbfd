"""The reference: formulas read by Python's own parser and evaluated in mpmath's point arithmetic.

Rationals stay exact while they can, so the oracle knows when a point is exactly on the edge of a domain.
"""

import ast
import itertools
import operator
import re
from fractions import Fraction
from functools import lru_cache
from math import comb, factorial, prod

import mpmath
from mpmath import mp, mpf

_NUMBER = re.compile(r"(?<![\w.])\d+\.?\d*(?:e[-+]?\d+)?")
_RING = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_SAME_NAME = "exp expm1 log log1p log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma"
FUNCTIONS = {name: getattr(mpmath, name) for name in _SAME_NAME.split()} | {
    "log2": lambda x: mpmath.log(x, 2),
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "airy_ai": mpmath.airyai,
    "airy_bi": mpmath.airybi,
}
# The lower end, the upper end, and whether the ends belong.
_DOMAINS = {"log1p": (-1, None, False), "sqrt": (0, None, True), "acosh": (1, None, True), "atanh": (-1, 1, False)}
_DOMAINS |= dict.fromkeys(("log", "log2", "log10"), (0, None, False)) | dict.fromkeys(("asin", "acos"), (-1, 1, True))
# Past these arguments mpmath is slow, or a result so lopsided that no precision of ours would see a sum with it.
_REACH = dict.fromkeys(("exp", "expm1", "sinh", "cosh", "tanh"), 1000) | dict.fromkeys(("sin", "cos", "tan"), 10**60)
_REACH |= {"erf": 30, "erfc": 30, "gamma": 200, "airy_ai": 40, "airy_bi": 40}
_LARGEST_EXPONENT = 20_000


class Undefined(Exception):
    """The formula certainly has no value at the point."""


class Pole(Undefined):
    """A division by exactly zero, or gamma at a pole."""


class Unsure(Exception):
    """The oracle cannot tell. The point is left out."""


class _Indeterminate(Unsure):
    """An exact 0/0."""


def real(number):
    """A Fraction, int or mpf at the current precision; or a finite, exact arb, without rounding."""
    if isinstance(number, Fraction):
        return mpf(number.numerator) / number.denominator
    if not hasattr(number, "is_exact"):
        return mpf(number)
    if not (number.is_finite() and number.is_exact()):
        raise AssertionError(f"{number} is not a finite point")
    return mp.make_mpf(mpmath.libmp.from_man_exp(*map(int, number.man_exp())))


def exact_value(text, point):
    """The value at a point, as a Fraction if no step left the rationals. At a 0/0 it is the value just beside."""
    try:
        return _evaluate(_tree(text), point)
    except _Indeterminate:
        beside = {name: x + Fraction(1, 2**mp.prec * (k + 1)) for k, (name, x) in enumerate(point.items())}
        try:
            with mp.workprec(6 * mp.prec):
                return real(_evaluate(_tree(text), beside))
        except Undefined:  # that side may be outside the box
            raise Unsure from None


def value(text, point):
    """The value at a point of Fractions or mpfs, at the current precision."""
    return real(exact_value(text, point))


def is_singular(text, point):
    """Whether the formula meets a pole or a 0/0 at the point, or may."""
    try:
        _evaluate(_tree(text), point)
    except (Pole, Unsure):
        return True
    except Undefined:
        pass
    return False


def coefficient(text, point, powers):
    """The Taylor coefficient of the monomial with these powers."""
    return _derivative(lambda at: value(text, at), point, powers) / prod(map(factorial, powers.values()))


def _derivative(function, point, powers):
    """By central differences. Their step h leaves an error of order h², and costs 1/h in precision per order.

    Three more orders are allowed for, since the function may itself cancel next to a removable point.
    """
    bits = mp.prec // 2 + 20
    step = Fraction(1, 2**bits)
    with mp.workprec(mp.prec + 40 + bits * (sum(powers.values()) + 3)):
        total = 0
        for picks in itertools.product(*(range(n + 1) for n in powers.values())):
            moved, weight = dict(point), 1
            for (name, n), k in zip(powers.items(), picks, strict=True):
                moved[name] = _combine(operator.add, point[name], Fraction(n - 2 * k, 2) * step)
                weight *= (-1) ** k * comb(n, k)
            try:
                total += weight * real(function(moved))
            except Undefined:  # beside the point, which says nothing of the point itself
                raise Unsure from None
        return mpmath.ldexp(total, bits * sum(powers.values()))


@lru_cache(maxsize=64)
def _tree(text):
    tree = ast.parse(_NUMBER.sub(r"'\g<0>'", text).replace("^", "**"), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.value = Fraction(node.value)
    return tree


def _evaluate(node, point):
    kind = type(node)
    if kind is ast.Constant:
        return node.value
    if kind is ast.Name:
        return +mp.pi if node.id == "pi" else point[node.id]
    if kind is ast.UnaryOp:
        return -_evaluate(node.operand, point)
    if kind is ast.BinOp:
        a, b, op = _evaluate(node.left, point), _evaluate(node.right, point), type(node.op)
        return _combine(_RING[op], a, b) if op in _RING else _divide(a, b) if op is ast.Div else _power(a, b)
    if node.func.id == "derivative":
        body, name, *times = node.args
        return _derivative(lambda at: _evaluate(body, at), point, {name.id: int(times[0].value) if times else 1})
    return _call(node.func.id, *(_evaluate(argument, point) for argument in node.args))


def _combine(operation, a, b):
    if type(a) is type(b):
        return operation(a, b)
    return operation(real(a), real(b))


def _side(x, edge):
    """The sign of x - edge. A rounded x is never taken to be on the edge."""
    gap = _combine(operator.sub, x, Fraction(edge))
    if not isinstance(x, Fraction) and abs(gap) <= mpmath.ldexp(abs(edge), 20 - mp.prec):
        raise Unsure
    return (gap > 0) - (gap < 0)


def _divide(a, b):
    if _side(b, 0) == 0:
        if isinstance(a, Fraction) and a != 0:
            raise Pole
        raise _Indeterminate if abs(a) < 2.0**-100 else Pole
    return _combine(operator.truediv, a, b)


def _power(base, exponent):
    if base and abs(real(exponent)) * (abs(mpmath.mag(real(base))) + 1) > _LARGEST_EXPONENT + 40 * mp.prec:
        raise Unsure
    if isinstance(exponent, Fraction) and exponent.denominator == 1:
        whole = base ** abs(exponent.numerator)
        return whole if exponent >= 0 else _divide(Fraction(1), whole)
    side = _side(base, 0)
    if side < 0 or (side == 0 and exponent <= 0):
        raise Undefined("a real power")
    return real(base) ** real(exponent) if side else Fraction(0)


def _call(name, x, other=None):
    if name == "abs":
        return abs(x)
    if name in ("min", "max"):
        return x if _combine(operator.lt, x, other) == (name == "min") else other
    if name in _DOMAINS:
        lo, hi, closed = _DOMAINS[name]
        if min(_side(x, lo), 1 if hi is None else -_side(x, hi)) < (0 if closed else 1):
            raise Undefined(name)
    if name in _REACH and abs(x) > _REACH[name]:
        raise Unsure
    if name == "gamma" and x <= 0 and _side(x, round(float(x))) == 0:
        raise Pole
    result = FUNCTIONS[name](real(x))
    if isinstance(result, mpmath.mpc) or not mpmath.isfinite(result):  # x was rounded onto or past an edge
        raise Unsure
    # These functions vanish only at 0 or 1, so that sin(x)/x is seen to be an exact 0/0.
    return Fraction(0) if not result and isinstance(x, Fraction) and x in (0, 1) else result

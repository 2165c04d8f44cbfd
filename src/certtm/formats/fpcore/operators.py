"""FPCore's numbers, constants and operators, over the reals."""

import re
from collections.abc import Callable
from functools import partial

from flint import fmpq

from certtm.arith.errors import InputError
from certtm.arith.numbers import exact_power, read_literal, within_limit
from certtm.expr import graph
from certtm.expr.graph import Expr
from certtm.expr.parser import parse
from certtm.expr.powers import raised
from certtm.formats.fpcore.cases import INFINITY, NAN
from certtm.formats.fpcore.definitions import definition
from certtm.formats.fpcore.syntax import read_forms
from certtm.functions.table import FUNCTIONS

CONSTANTS: dict[str, Expr | bool] = {
    "E": parse("exp(1)"),
    "LOG2E": parse("1/log(2)"),
    "LOG10E": parse("1/log(10)"),
    "LN2": parse("log(2)"),
    "LN10": parse("log(10)"),
    "PI": parse("pi"),
    "PI_2": parse("pi/2"),
    "PI_4": parse("pi/4"),
    "M_1_PI": parse("1/pi"),
    "M_2_PI": parse("2/pi"),
    "M_2_SQRTPI": parse("2/sqrt(pi)"),
    "SQRT2": parse("sqrt(2)"),
    "SQRT1_2": parse("sqrt(1/2)"),
    "INFINITY": INFINITY,
    "NAN": NAN,
    "TRUE": True,
    "FALSE": False,
}

_SAME_NAME = (
    "exp expm1 log log10 log2 log1p sqrt cbrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc"
)
_FUNCTIONS = {name: name for name in _SAME_NAME.split()} | {"fabs": "abs", "tgamma": "gamma"}
UNARY: dict[str, Callable[[Expr], Expr]] = {
    "+": lambda x: x,
    "-": graph.negate,
    "cast": lambda x: x,
    **{name: partial(graph.call, FUNCTIONS[ours]) for name, ours in _FUNCTIONS.items()},
}
# The standard gives these two operands. Files in use give them more, which are taken from the left.
FOLDED: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": graph.add,
    "-": graph.subtract,
    "*": graph.multiply,
    "/": graph.divide,
    "fmin": graph.minimum,
    "fmax": graph.maximum,
}
BINARY: dict[str, Callable[[Expr, Expr], Expr]] = {"pow": raised}

# The other operators, in terms of those above and floor. Each quadrant of atan2 divides by the larger coordinate.
_DERIVED = """
(FPCore fma (x y z) (+ (* x y) z))
(FPCore exp2 (x) (pow 2 x))
(FPCore hypot (x y) (sqrt (+ (* x x) (* y y))))
(FPCore fdim (x y) (fmax (- x y) 0))
(FPCore lgamma (x) (log (fabs (tgamma x))))
(FPCore copysign (x y) (if (< y 0) (- (fabs x)) (fabs x)))
(FPCore atan2 (y x)
  (if (<= y x)
      (if (<= (- x) y) (atan (/ y x)) (- (- PI_2) (atan (/ x y))))
      (if (<= (- x) y) (- PI_2 (atan (/ x y))) (+ (atan (/ y x)) (if (<= 0 y) PI (- PI))))))
(FPCore ceil (x) (- (floor (- x))))
(FPCore trunc (x) (if (< x 0) (ceil x) (floor x)))
(FPCore round (x) (if (< x 0) (ceil (- x 1/2)) (floor (+ x 1/2))))
(FPCore nearbyint (x) (let ([n (floor (+ x 1/2))]) (if (== n (* 2 (floor (/ n 2)))) n (if (<= (+ x 1/2) n) (- n 1) n))))
(FPCore fmod (x y) (- x (* y (trunc (/ x y)))))
(FPCore remainder (x y) (- x (* y (nearbyint (/ x y)))))
(FPCore isfinite (x) (< x INFINITY))
(FPCore isinf (x) (not (isfinite x)))
(FPCore isnan (x) (not (isfinite x)))
(FPCore isnormal (x) (!= x 0))
(FPCore signbit (x) (< x 0))
"""
DERIVED = {str(core.identifier): core for core in map(definition, read_forms(_DERIVED))}

_LOOPS, _TENSORS = ("while", "while*", "for", "for*"), ("tensor", "tensor*", "array", "dim", "size", "ref")
OUT_OF_SCOPE = {name: f"it has a loop ({name})" for name in _LOOPS} | {
    name: f"it uses tensors ({name})" for name in _TENSORS
}


def read_number(word: str) -> fmpq:
    """A rational, a decimal or a hexadecimal number, with its sign."""
    sign, unsigned = -1 if word[0] == "-" else 1, word[1:] if word[0] in "+-" else word
    if not re.fullmatch(r"[0-9]+/0*[1-9][0-9]*", unsigned):
        return sign * read_literal(unsigned)
    top, bottom = map(read_literal, unsigned.split("/"))
    return sign * top / bottom


def digits(mantissa: fmpq, exponent: fmpq, base: fmpq) -> fmpq:
    """The number (digits m e b), which is m·b^e."""
    if mantissa.q != 1 or exponent.q != 1 or base.q != 1 or base < 2:
        raise InputError("digits takes three whole numbers, of which the last is at least 2")
    return within_limit(mantissa * exact_power(base, int(exponent.p)))

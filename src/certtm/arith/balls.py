"""Safe forms of the `arb` operations that python-flint gets wrong or lacks. All run at the working precision."""

from collections.abc import Callable

from flint import arb, arb_poly, arb_series, ctx

from certtm.arith.errors import Undecided

ZERO = arb(0)
ONE = arb(1)
UNIT = arb(0, (1, 0))  # exactly [-1, 1]; arb(0, 1) is padded

PackedBall = tuple[int, int, int, int]


def finite(ball: arb) -> arb:
    """The ball itself. A NaN contains everything and can vanish downstream, so it is stopped here."""
    if not ball.is_finite():
        raise Undecided("a value is too large or too uncertain to enclose")
    return ball


def power(ball: arb, exponent: int) -> arb:
    """ball ** exponent for exponent >= 0. The operator gives NaN when the midpoint is zero."""
    if exponent == 0:
        return ONE
    if ball.mid().is_zero():
        return ball if ball.is_zero() else UNIT * ball.rad() ** exponent
    return ball**exponent


def binary_exponent(ball: arb) -> int:
    """An e with |ball| < 2^e, near the least one; very negative for zero. For choosing sizes, at any magnitude."""
    mantissa, exponent = finite(ball).abs_upper().man_exp()
    return int(exponent) + mantissa.bit_length() if mantissa else -(2**62)


def intersection(first: arb, second: arb) -> arb:
    """The narrower description of one number from two enclosures, either of which may be non-finite."""
    if not first.is_finite():
        return second
    return first.intersection(second) if second.is_finite() else first


def norm(polynomial: arb_poly) -> arb:
    """An upper bound of the sum of the coefficients' magnitudes, and so of |polynomial| on the unit disc."""
    # Ball evaluation at 0 ± 1 gives c₀ ± Σ|c_k|: every power has midpoint zero, so nothing cancels.
    return finite(polynomial(UNIT)).abs_upper()


def through_series(function: Callable[[arb_series], arb_series], argument: arb_poly, length: int) -> arb_poly:
    """The first `length` >= 1 coefficients of function(argument). Call it inside a precision scope.

    `ctx.cap` silently cuts every series and the cut terms read as exact zeros, so it is set and checked here.
    """
    saved, ctx.cap = ctx.cap, length
    try:
        result = function(arb_series(argument, prec=length))
    except (ValueError, ZeroDivisionError) as error:
        raise Undecided("a series has a divisor that may be zero") from error
    finally:
        ctx.cap = saved
    coefficients = result.coeffs()
    if result.prec < length or not all(map(arb.is_finite, coefficients)):
        raise Undecided("a series is too large or too uncertain to enclose")
    return arb_poly(coefficients)


def with_constant(series: arb_series, constant: arb) -> arb_series:
    """The series with another constant term."""
    return arb_series([constant, *series.coeffs()[1:]], prec=series.prec)


def primitive(argument: arb_series, value: arb, slope: arb_series) -> arb_series:
    """f(argument) from its constant term and f'(argument), by the chain rule."""
    # Through polynomials: differentiating a series past its known terms can crash FLINT.
    length = min(argument.prec, slope.prec + 1)
    rate = arb_poly(argument.coeffs()).derivative() * arb_poly(slope.coeffs())
    return arb_series(rate.integral().truncate(length) + value, prec=length)


def pack(ball: arb) -> PackedBall:
    """Mantissa and exponent of the midpoint and of the radius. An `arb` does not pickle; this does."""
    (a, b), (c, d) = finite(ball).mid().man_exp(), ball.rad().man_exp()
    return int(a), int(b), int(c), int(d)


def unpack(packed: PackedBall) -> arb:
    """The ball that `pack` described, at any working precision."""
    mantissa, exponent, radius, scale = packed
    ball = arb((mantissa, exponent), (radius, scale))
    if radius.bit_length() == 30:
        # A radius that fills its 30 bits comes back one unit larger, so aim one unit lower and check the result.
        lower = arb((mantissa, exponent), (2 * radius - 1, scale - 1)), arb((mantissa, exponent), (radius - 1, scale))
        return next((other for other in lower if other.rad() == arb((radius, scale))), ball)
    return ball

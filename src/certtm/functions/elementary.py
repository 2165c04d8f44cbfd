"""Exponentials, logarithms, and the circular and hyperbolic functions with their inverses."""

from collections.abc import Callable

from flint import acb, arb, arb_series, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent, primitive, with_constant
from certtm.arith.interval import Interval, around, between
from certtm.arith.precision import precision, working_precision
from certtm.functions.record import Domain, Function

_POSITIVE = Domain(lo=0)
_UNIT = Domain(-1, 1, closed=True)
_NAN = acb(arb.nan())


def only(point: int, value: int) -> Callable[[fmpq], fmpq | None]:
    """The rational values of a function that has just this one."""
    return lambda x: fmpq(value) if x == point else None


def _may_meet(x: Interval, phase: float, period: int) -> bool:
    """False only if x certainly has no point π·(phase + period·k)."""
    size = binary_exponent(x.magnitude)
    with precision(working_precision() + min(max(size, 0), 10_000)):
        first, last = ((end / arb.pi() - phase) / period for end in x)
        return size > 10_000 or not first.lower().ceil() > last.upper()


def _wave(value: Callable[[arb], arb], crest: float) -> Callable[[Interval], Interval]:
    """The range of sin or cos: it is monotone between its crests, at π·(crest + 2k), and its troughs."""

    def wave_range(x: Interval) -> Interval:
        ends = around(value(x.lo)).hull(around(value(x.hi)))
        lo, hi = max(ends.lo, -ONE), min(ends.hi, ONE)
        if x.lo == x.hi:
            return between(lo, hi)
        return between(-ONE if _may_meet(x, crest + 1, 2) else lo, ONE if _may_meet(x, crest, 2) else hi)

    return wave_range


def _cosh_range(x: Interval) -> Interval:
    size = abs(x)
    return between(max(ONE, around(size.lo.cosh()).lo), around(size.hi.cosh()).hi)


def _sinh_cosh(s: arb_series, sign: int) -> arb_series:
    # By the addition theorem about the constant term, so that sinh of a tiny number does not cancel.
    motion = with_constant(s, ZERO)
    up, down = motion.exp(), (-motion).exp()
    sinh, cosh = s[0].sinh_cosh()
    even, odd = (cosh, sinh) if sign > 0 else (sinh, cosh)
    return ((up + down) * even + (up - down) * odd) / 2


def _tanh(s: arb_series) -> arb_series:
    sign = 1 if s[0].mid() >= 0 else -1  # so that the exponential is small
    return sign * (2 * (1 + (s * (-2 * sign)).exp()).inv() - 1)


def _logarithm(base: int) -> Function:
    def exact(x: fmpq) -> fmpq | None:
        if x <= 0 or (x.p != 1 and x.q != 1):
            return None
        with precision(64):
            nearest = round(float(arb(x).log() / arb(base).log()))
        return fmpq(nearest) if fmpq(base) ** nearest == x else None

    return Function(
        f"log{base}",
        lambda x: x.log() / arb(base).log(),
        lambda s: s.log() * (1 / arb(base).log()),
        f"1/(x*log({base}))",
        _POSITIVE,
        monotone=1,
        exact=exact,
        holomorphic=lambda z: z.log(analytic=True) / arb(base).log(),
    )


def _off_cuts(value: Callable[[acb], acb], across: Callable[[acb], tuple[arb, arb]]) -> Callable[[acb], acb]:
    """A function whose branch cuts are the points with |along| >= 1 and off = 0, where (along, off) = across(z)."""

    def holomorphic(z: acb) -> acb:
        along, off = across(z)
        return value(z) if abs(along) < 1 or off > 0 or off < 0 else _NAN

    return holomorphic


def _real_axis(z: acb) -> tuple[arb, arb]:
    return z.real, z.imag


def _imaginary_axis(z: acb) -> tuple[arb, arb]:
    return z.imag, z.real


EXP = Function("exp", arb.exp, arb_series.exp, "y", monotone=1, exact=only(0, 1), holomorphic=acb.exp)
EXPM1 = Function(
    "expm1",
    arb.expm1,
    lambda s: with_constant(s.exp(), s[0].expm1()),
    "exp(x)",
    monotone=1,
    exact=only(0, 0),
    identity="exp(x) - 1",
    holomorphic=acb.expm1,
)
LOG = Function(
    "log",
    arb.log,
    arb_series.log,
    "1/x",
    _POSITIVE,
    monotone=1,
    exact=only(1, 0),
    holomorphic=lambda z: z.log(analytic=True),
)
LOG1P = Function(
    "log1p",
    arb.log1p,
    lambda s: with_constant((1 + s).log(), s[0].log1p()),
    "1/(1 + x)",
    Domain(lo=-1),
    monotone=1,
    exact=only(0, 0),
    holomorphic=lambda z: (1 + z).log(analytic=True),
)
LOG2 = _logarithm(2)
LOG10 = _logarithm(10)
SIN = Function(
    "sin", arb.sin, arb_series.sin, "cos(x)", range=_wave(arb.sin, 0.5), exact=only(0, 0), holomorphic=acb.sin
)
COS = Function(
    "cos", arb.cos, arb_series.cos, "-sin(x)", range=_wave(arb.cos, 0), exact=only(0, 1), holomorphic=acb.cos
)
TAN = Function(
    "tan",
    arb.tan,
    arb_series.tan,
    "1 + y^2",
    Domain(near_pole=lambda x: _may_meet(x, 0.5, 1)),
    monotone=1,
    exact=only(0, 0),
    identity="sin(x)/cos(x)",
    holomorphic=acb.tan,
)
ASIN = Function(
    "asin",
    arb.asin,
    arb_series.asin,
    "(1 - x^2)^(-1/2)",
    _UNIT,
    monotone=1,
    exact=only(0, 0),
    holomorphic=_off_cuts(acb.asin, _real_axis),
)
ACOS = Function(
    "acos",
    arb.acos,
    arb_series.acos,
    "-(1 - x^2)^(-1/2)",
    _UNIT,
    monotone=-1,
    exact=only(1, 0),
    holomorphic=_off_cuts(acb.acos, _real_axis),
)
ATAN = Function(
    "atan",
    arb.atan,
    arb_series.atan,
    "1/(1 + x^2)",
    monotone=1,
    exact=only(0, 0),
    holomorphic=_off_cuts(acb.atan, _imaginary_axis),
)
SINH = Function(
    "sinh",
    arb.sinh,
    lambda s: _sinh_cosh(s, -1),
    "cosh(x)",
    monotone=1,
    exact=only(0, 0),
    identity="(exp(x) - exp(-x))/2",
    holomorphic=acb.sinh,
)
COSH = Function(
    "cosh",
    arb.cosh,
    lambda s: _sinh_cosh(s, 1),
    "sinh(x)",
    range=_cosh_range,
    exact=only(0, 1),
    identity="(exp(x) + exp(-x))/2",
    holomorphic=acb.cosh,
)
TANH = Function(
    "tanh",
    arb.tanh,
    lambda s: with_constant(_tanh(s), s[0].tanh()),
    "1 - y^2",
    monotone=1,
    exact=only(0, 0),
    identity="sinh(x)/cosh(x)",
    holomorphic=acb.tanh,
)
ASINH = Function(
    "asinh",
    arb.asinh,
    lambda s: primitive(s, s[0].asinh(), (1 + s * s).rsqrt()),
    "(1 + x^2)^(-1/2)",
    monotone=1,
    exact=only(0, 0),
    holomorphic=_off_cuts(acb.asinh, _imaginary_axis),
)
ACOSH = Function(
    "acosh",
    arb.acosh,
    lambda s: primitive(s, s[0].acosh(), ((s - 1) * (s + 1)).rsqrt()),
    "(x^2 - 1)^(-1/2)",
    Domain(lo=1, closed=True),
    monotone=1,
    exact=only(1, 0),
    holomorphic=lambda z: z.acosh() if z.real > 1 or z.imag > 0 or z.imag < 0 else _NAN,
)
ATANH = Function(
    "atanh",
    arb.atanh,
    lambda s: primitive(s, s[0].atanh(), ((1 - s) * (1 + s)).inv()),
    "1/(1 - x^2)",
    Domain(-1, 1),
    monotone=1,
    exact=only(0, 0),
    holomorphic=_off_cuts(acb.atanh, _real_axis),
)

"""Real powers and roots."""

from collections.abc import Callable
from functools import partial
from typing import Any

from flint import acb, arb, arb_series, fmpq, fmpz

from certtm.arith.balls import ZERO
from certtm.arith.limits import MAX_NUMBER_BITS
from certtm.functions.record import Domain, Function


def rational_power(base: fmpq, exponent: fmpq) -> fmpq | None:
    """base ** exponent for base >= 0, if it is rational and of a size that can be kept."""
    if base == 1 or (base == 0 and exponent > 0):
        return base
    if base <= 0 or exponent.q > base.height_bits() or abs(exponent) * base.height_bits() > MAX_NUMBER_BITS:
        return None
    degree = int(exponent.q)
    root = fmpq(fmpz(base.p).root(degree), fmpz(base.q).root(degree))
    return root ** int(exponent.p) if root**degree == base else None


def real_power(exponent: Any, enclose: Callable[[], arb], rational: fmpq | None, sign: int) -> Function:
    """x ** exponent on x >= 0, for a constant exponent of known sign; `enclose` gives it at the current precision.

    Its derivative, exponent·y/x, is formed by the expression layer, which owns `exponent`.
    """
    if rational is not None:
        enclose = partial(arb, rational)

    def exact(x: fmpq) -> fmpq | None:
        if rational is not None:
            return rational_power(x, rational)
        return x if x == 1 or (x == 0 and sign > 0) else None

    return Function(
        "power",
        value=lambda x: ZERO if x.is_zero() else x ** enclose(),
        series=lambda s: (s.log() * enclose()).exp(),
        domain=Domain(lo=0, closed=sign > 0),
        monotone=sign,
        exact=exact,
        holomorphic=lambda z: (z.log(analytic=True) * enclose()).exp(),
        exponent=exponent,
    )


def _cbrt(x: arb) -> arb:
    # root() gives NaN for zero and for negative numbers.
    if x > 0:
        return x.root(3)
    if x < 0:
        return -(-x).root(3)
    return x if x.is_zero() or not x.is_finite() else _cbrt(x.lower()).union(_cbrt(x.upper()))


def _cbrt_series(s: arb_series) -> arb_series:
    return (s.log() / 3).exp() if s[0] > 0 else -((-s).log() / 3).exp()


def _cbrt_exact(x: fmpq) -> fmpq | None:
    root = rational_power(abs(x), fmpq(1, 3))
    return root if root is None or x >= 0 else -root


def _cbrt_holomorphic(z: acb) -> acb:
    if z.real > 0:
        return (z.log() / 3).exp()
    return -((-z).log() / 3).exp() if z.real < 0 else acb(arb.nan())


SQRT = Function(
    "sqrt",
    arb.sqrt,
    arb_series.sqrt,
    "1/(2*y)",
    Domain(lo=0, closed=True),
    monotone=1,
    exact=lambda x: rational_power(x, fmpq(1, 2)),
    holomorphic=lambda z: z.sqrt(analytic=True),
)
CBRT = Function(
    "cbrt",
    _cbrt,
    _cbrt_series,
    "1/(3*y^2)",
    Domain(kink=0),
    monotone=1,
    exact=_cbrt_exact,
    holomorphic=_cbrt_holomorphic,
)
ABS = Function(
    "abs",
    abs,
    lambda s: s if s[0] > 0 else -s,
    "x/y",
    Domain(kink=0),
    range=abs,
    exact=abs,
    holomorphic=lambda z: z if z.real > 0 else -z if z.real < 0 else acb(arb.nan()),
)

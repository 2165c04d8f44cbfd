"""The error, gamma and Airy functions."""

from math import factorial

from flint import acb, arb, arb_series, fmpq

from certtm.arith.balls import UNIT, ZERO, intersection
from certtm.arith.interval import Interval
from certtm.functions.elementary import only
from certtm.functions.record import Domain, Function

_MOST_SHIFTS = 1000


def _near_gamma_pole(x: Interval) -> bool:
    return x.lo <= 0 and not x.lo.ceil() > min(x.hi, ZERO)


def _gamma_exact(x: fmpq) -> fmpq | None:
    return fmpq(factorial(int(x.p) - 1)) if x.q == 1 and 1 <= x <= 1000 else None


def _gamma_holomorphic(z: acb) -> acb:
    """Γ on a complex ball. FLINT's enclosure is poor unless the ball is narrow, so it is cut down by a bound."""
    direct = z.gamma()
    if (direct.is_finite() and direct.rel_accuracy_bits() > 2) or not z.real > -_MOST_SHIFTS:
        return direct
    # Γ(z) = Γ(z + m)/(z(z+1)…(z+m-1)), and |Γ(w)| <= Γ(Re w), which is convex for Re w > 0.
    divisor = arb(1)
    while not z.real > 0:
        divisor *= z.abs_lower()
        z += 1
    disc = UNIT * (z.real.lower().gamma().max(z.real.upper().gamma()) / divisor)
    return acb(intersection(direct.real, disc), intersection(direct.imag, disc))


def _airy(name: str, index: int) -> tuple[Function, Function]:
    """An Airy function and its derivative, which y'' = x·y closes."""

    def record(label: str, part: int, derivative: str) -> Function:
        return Function(
            label,
            lambda x: x.airy()[part],
            lambda s: s.airy()[part],
            derivative,
            holomorphic=lambda z: z.airy()[part],
        )

    return record(name, index, f"{name}'(x)"), record(f"{name}'", index + 1, f"x*{name}(x)")


ERF = Function(
    "erf", arb.erf, arb_series.erf, "2/sqrt(pi)*exp(-x^2)", monotone=1, exact=only(0, 0), holomorphic=acb.erf
)
ERFC = Function(
    "erfc", arb.erfc, arb_series.erfc, "-2/sqrt(pi)*exp(-x^2)", monotone=-1, exact=only(0, 1), holomorphic=acb.erfc
)
GAMMA = Function(
    "gamma",
    arb.gamma,
    arb_series.gamma,
    domain=Domain(near_pole=_near_gamma_pole, pole_at=lambda x: x <= 0 and x.is_integer()),
    exact=_gamma_exact,
    holomorphic=_gamma_holomorphic,
)
AIRY_AI, AIRY_AI_PRIME = _airy("airy_ai", 0)
AIRY_BI, AIRY_BI_PRIME = _airy("airy_bi", 2)

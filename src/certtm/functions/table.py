"""The functions by name."""

from dataclasses import replace
from math import factorial

from flint import acb, arb, arb_poly, arb_series

from certtm.arith.balls import ONE, UNIT, ZERO, intersection, through_series, with_constant
from certtm.arith.errors import Undecided
from certtm.arith.interval import Interval, around
from certtm.functions import elementary, powers, special
from certtm.functions.enclosures import coefficients
from certtm.functions.record import Function

_MOST_PRIMES = 100

FUNCTIONS: dict[str, Function] = {
    record.name: record
    for module in (elementary, powers, special)
    for record in vars(module).values()
    if isinstance(record, Function)
}
ALIASES = {
    "ln": "log",
    "fabs": "abs",
    "absolute": "abs",
    "tgamma": "gamma",
    "airyai": "airy_ai",
    "airybi": "airy_bi",
    "airy_ai_prime": "airy_ai'",
    "airy_bi_prime": "airy_bi'",
    "airyaiprime": "airy_ai'",
    "airybiprime": "airy_bi'",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"ar{name}": f"a{name}" for name in ("sinh", "cosh", "tanh")},
}


def lookup(name: str) -> Function | None:
    """The record with this name or alias, in any letter case. Primes name derivatives: gamma''."""
    stem = name.rstrip("'")
    if stem not in FUNCTIONS:
        name = ALIASES.get(stem.lower(), stem.lower()) + name[len(stem) :]
        stem = name.rstrip("'")
    if name not in FUNCTIONS and stem in FUNCTIONS and len(name) - len(stem) <= _MOST_PRIMES:
        FUNCTIONS.setdefault(name, _derived(FUNCTIONS[stem], len(name) - len(stem)))
    return FUNCTIONS.get(name)


def _derived(function: Function, times: int) -> Function:
    """The record of a derivative, read off the function's own series."""
    scale = factorial(times)

    def value(x: arb) -> arb:
        try:
            return coefficients(function, around(x), times + 1)[times] * scale
        except Undecided:
            return arb.nan()

    def series(s: arb_series) -> arb_series:
        outer = through_series(function.series, arb_poly([s[0], ONE]), s.prec + times)
        for _ in range(times):
            outer = outer.derivative()
        inner = with_constant(s, ZERO)
        # FLINT refuses to compose with the empty series.
        return arb_series(outer, prec=s.prec)(inner) if inner.length() else arb_series([outer[0]], prec=s.prec)

    def holomorphic(z: acb) -> acb:
        # Cauchy: |f⁽ⁿ⁾| <= n!·max|f|/Rⁿ, with the maximum taken within R of z.
        bound = arb.nan()
        if function.holomorphic is not None:
            for reach in (z.rad() / 4, z.rad(), ONE / 4):
                values = function.holomorphic(z + acb(UNIT * reach, UNIT * reach))
                if values.is_finite():
                    bound = intersection(bound, UNIT * (values.abs_upper() * scale / reach**times))
        return acb(bound, bound)

    def singular(x: Interval) -> bool:
        return not function.domain.analytic_on(x)

    domain = replace(function.domain, closed=False, kink=None, near_pole=singular)
    return Function(function.name + "'" * times, value, series, domain=domain, holomorphic=holomorphic)

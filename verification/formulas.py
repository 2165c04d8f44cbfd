"""Random formulas, drawn through Hypothesis.

A tame formula is certainly defined on its box: each subterm carries a crude range, and an argument is scaled and
shifted into a window of its function's domain. A wild formula takes no such care, so it may be undefined anywhere.
"""

import math
import re
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from hypothesis import strategies as st
from mpmath import mp

from verification.boxes import small_rationals
from verification.judging import sides_of
from verification.oracle import FUNCTIONS, value

_NEAR_ZERO, _POSITIVE, _UNIT = [(-2, 2), (-7, -3), (1, 6)], [(0.5, 3), (0.1, 0.6), (20, 90)], [(-0.6, 0.6), (0.3, 0.9)]
WINDOWS = {f"{name}(u)": _NEAR_ZERO for name in FUNCTIONS} | {
    **{f"{name}(u)": _POSITIVE for name in ("log", "log2", "log10", "sqrt")},
    **{f"{name}(u)": _UNIT for name in ("asin", "acos", "atanh")},
    **{f"u^({exponent})": _POSITIVE for exponent in ("1/3", "2.5", "-0.7", "pi", "-sqrt(2)")},
    **{power: [(0.5, 3), (-3, -0.5)] for power in ("1/u", "u^(-2)", "cbrt(u)")},
    "log1p(u)": [(-0.6, 2)],
    "tan(u)": [(-1, 1), (2, 4.2)],
    "acosh(u)": [(1.3, 4)],
    "gamma(u)": [(0.5, 4), (-0.8, -0.2), (-2.8, -2.2)],
    "2^u": _NEAR_ZERO,
    "u^u": [(0.5, 3)],
}
# Each is 0/0 at u = 0, and at most 2 in size for |u| <= 1/2.
REMOVABLE = [
    "sin(u)/u",
    "expm1(u)/u",
    "(1 - cos(u))/u^2",
    "log(1 + u)/u",
    "(sin(u) - u)/u^3",
    "u/tan(u)",
    "u/(exp(u) - 1)",
]
# The solution from x = s, with h for x - s and p for a parameter; it is at most 4 in size for |h| <= 1/2, |p| <= 1.
FIXPOINTS = [
    ("fixpoint(f = 1 + integral(p*f, x, s))", "exp(p*h)"),
    ("fixpoint(f = integral(1 + f^2, x, s))", "tan(h)"),
    ("fixpoint(f = 1 - integral(p*f^2/2, x, s))", "1/(1 + p*h/2)"),
    ("fixpoint(f = integral(p*exp(-f)/2, x, s))", "log(1 + p*h/2)"),
    ("fixpoint(f = integral(p*g, x, s), g = 1 - integral(p*f, x, s))", "sin(p*h)"),
    ("fixpoint(f = 1/2 + integral(f*(1 - f), x, s))", "1/(1 + exp(-h))"),
    ("fixpoint(f = integral(cos(f), x, s))", "2*atan(tanh(h/2))"),
    ("fixpoint(f = 1 + integral(sqrt(f), x, s))", "(1 + h/2)^2"),
    ("fixpoint(f = 2 + integral(p/f, x, s))", "sqrt(4 + 2*p*h)"),
    ("fixpoint(f = airy_ai(0) + integral(-3^(-1/3)/gamma(1/3) + integral(h*f, x, s), x, s))", "airy_ai(h)"),
    ("integral(exp(-h^2), x, s)", "sqrt(pi)/2*erf(h)"),
    ("integral(p/(1 + (p*h)^2), x, s)", "atan(p*h)"),
    ("integral(integral(p^2*cos(p*h), x, s), x, s)", "1 - cos(p*h)"),
]
_EDGES = ["sqrt(u)", "asin(2*u - 1)", "acos(u)", "acosh(2 - u)", "(1 - u)^1.5", "sqrt(u*(1 - u))", "u^(1/pi)"]
_CONSTANTS = {"pi": 3.2, "0.1": 0.1, "sqrt(2)": 1.5, "1e-20": 1e-20, "1000": 1000, "0": 0, "1": 1}


@dataclass(frozen=True)
class Term:
    """`text` is for certtm, and `truth`, with closed forms in place of integrals and fixpoints, for the oracle."""

    text: str
    truth: str
    lo: float
    hi: float

    @property
    def size(self):
        return max(-self.lo, self.hi)


def filled(template, **parts):
    """The template with each single-letter name in `parts` replaced."""
    return "".join(parts.get(word, word) for word in _words(template))


@cache
def _words(template):
    return re.split(r"(\w+)", template)


def joined(template, lo, hi, **terms):
    text = filled(template, **{key: term.text for key, term in terms.items()})
    truth = filled(template, **{key: term.truth for key, term in terms.items()})
    slack = 1e-12 * max(-lo, hi)  # for the floats' own rounding
    return Term(f"({text})", f"({truth})", lo - slack, hi + slack)


def fitted(term, lo, hi):
    """a·term + b, for a power of two a <= 1 and a short decimal b that bring it into [lo, hi]."""
    if lo <= term.lo and term.hi <= hi:
        return term
    halvings = max(0, math.ceil(math.log2(max(term.hi - term.lo, term.size * 1e-9, 1e-9) / (hi - lo) * 1.2)))
    least, most = term.lo / 2**halvings, term.hi / 2**halvings
    shift = 0 if lo <= least and most <= hi else round((lo + hi - least - most) / 2, 2)
    template = "u" + f"/2^{halvings}" * (halvings > 0) + f" + {shift}" * (shift != 0)
    return joined(template, least + shift, most + shift, u=term)


@cache
def _image(template, lo, hi):
    with mp.workprec(53):
        found = [float(value(template, {"u": mp.mpf(lo + (hi - lo) * k / 40)})) for k in range(41)]
    slack = (max(found) - min(found)) / 20  # far more than these functions can hide between samples
    return min(found) - slack, max(found) + slack


class Formulas:
    """Draws formulas on one box. `kinks` adds abs, min and max; `starts` adds integrals and fixpoints from there."""

    def __init__(self, draw, box, *, wild=False, kinks=False, removable=False, derivatives=False, starts=None):
        self._draw, self._sides, self._wild, self._starts = draw, sides_of(box), wild, starts
        self._makers = [self._call, self._sum, self._product, self._call, self._power, self._quotient, self._shared]
        self._makers += (
            [self._kink, self._kink, self._edge] * kinks
            + [self._removable] * removable
            + [self._derivative] * derivatives
        )
        self._makers += [self._closed_form, self._manufactured] * (2 * (starts is not None))

    def pick(self, options):
        return options[self._draw(st.integers(0, len(options) - 1))]

    def whole(self, most=5):
        """A formula of up to `most` operations, and then one more for each variable that it left out."""
        term = self.term(self._draw(st.integers(1, most)))
        for name in self._sides:
            if name not in _words(term.text):
                term = self.pick([self._add, self._multiply])(term, self.variable(name))
        return term

    def term(self, size):
        return self._leaf() if size <= 0 else self.pick(self._makers)(size - 1)

    def variable(self, name, origin=0):
        lo, hi = self._sides[name]
        text = f"({name} - ({origin}))" if origin else name
        return Term(text, text, float(lo - origin), float(hi - origin))

    def smooth(self, size):
        return Formulas(self._draw, self._sides, wild=self._wild).term(size)

    def _leaf(self):
        name = self.pick([*self._sides, *self._sides, "offset", "rational", "constant"])
        if name == "offset":
            name = self.pick(list(self._sides))
            return self.variable(name, self.pick(self._sides[name]))
        if name == "rational":
            number = self._draw(small_rationals)
            return Term(f"({number})", f"({number})", float(number), float(number))
        if name == "constant":
            text = self.pick(list(_CONSTANTS))
            return Term(text, text, 0, _CONSTANTS[text])
        return self.variable(name)

    def _pair(self, size):
        first = self._draw(st.integers(0, size)) if size else 0
        return self.term(first), self.term(size - first)

    def _fitted(self, term, lo, hi):
        return term if self._wild and self.pick([True, True, False]) else fitted(term, lo, hi)

    def _modest(self, term):
        """So that the ranges stay far within those of floats."""
        return fitted(term, -1e40, 1e40) if term.size > 1e40 else term

    def _add(self, a, b):
        return joined("a + b", a.lo + b.lo, a.hi + b.hi, a=a, b=b)

    def _multiply(self, a, b):
        a, b = self._modest(a), self._modest(b)
        corners = [p * q for p in (a.lo, a.hi) for q in (b.lo, b.hi)]
        return joined("a*b", min(corners), max(corners), a=a, b=b)

    def _sum(self, size):
        a, b = self._pair(size)
        return self._add(a, b) if self.pick([True, False]) else joined("a - b", a.lo - b.hi, a.hi - b.lo, a=a, b=b)

    def _product(self, size):
        return self._multiply(*self._pair(size))

    def _quotient(self, size):
        a, b = self._pair(size)
        b = self._fitted(b, *self.pick([(0.5, 3), (-9, -0.5)]))
        return joined("a/b", -2 * a.size, 2 * a.size, a=a, b=b)

    def _power(self, size):
        base, k = self._modest(self.term(size)), self.pick([2, 3, 4, 7])
        return joined(f"u^{k}", -(base.size**k) * (k % 2), base.size**k, u=base)

    def _call(self, size):
        template = self.pick(list(WINDOWS))
        window = self.pick(WINDOWS[template])
        return joined(template, *_image(template, *window), u=self._fitted(self.term(size), *window))

    def _shared(self, size):
        """One subterm twice, often with heavy cancellation."""
        template = self.pick(["exp(u) - 1 - u", "u*(1 - u)", "sin(u)^2 + cos(u)^2 - 1", "u - atan(u)", "(u + 1) - u"])
        return joined(template, -6, 6, u=self._fitted(self.term(size), -2, 2))

    def _kink(self, size):
        a, b = self._pair(size)
        template = self.pick(["abs(a - b)", "min(a, b)", "max(a, b)", "abs(a)", "sqrt(abs(a))", "cbrt(a)"])
        return joined(template, -(a.size + b.size + 1), a.size + b.size + 1, a=a, b=b)

    def _edge(self, _):
        """A function that reaches the very end of its domain at an end of the box."""
        name = self.pick(list(self._sides))
        lo, hi = self._sides[name]
        share = f"(({name} - ({lo}))/({hi - lo}))"
        return joined(self.pick(_EDGES), -2, 3.2, u=Term(share, share, 0, 1))

    def _offset(self, name, origin):
        """A multiple of the distance from `origin` that is at most 1/2 in size."""
        term = self.variable(name, origin)
        halvings = max(0, math.ceil(math.log2(term.size * 2))) if term.size else 0
        return joined(f"u/2^{halvings}", -0.5, 0.5, u=term) if halvings else term

    def _removable(self, _):
        name = self.pick(list(self._sides))
        lo, hi = self._sides[name]
        zero = self.pick([(lo + hi) / 2, lo, hi, (2 * lo + hi) / 3, min(max(lo, Fraction(0)), hi)])
        return joined(self.pick(REMOVABLE), -2, 2, u=self._offset(name, zero))

    def _derivative(self, size):
        """Its range is not known, so it is put through a bounded function."""
        name, times = self.pick(list(self._sides)), self.pick([1, 2])
        outer = self.pick(["atan", "sin"])
        return joined(f"{outer}(derivative(u, {name}, {times})/8)", -1.6, 1.6, u=self.smooth(size + 1))

    def _closed_form(self, _):
        """It needs the box to be within 1/2 of the start."""
        text, truth = self.pick(FIXPOINTS)
        others = [name for name in self._sides if name != "x"]
        p = self._offset(self.pick(others), 0).text if others else self.pick(["1", "(-1)", "(2/3)"])
        parts = {"s": str(self._starts), "h": self.variable("x", self._starts).text, "p": p}
        return Term(f"({filled(text, **parts)})", f"({filled(truth, **parts)})", -4, 4)

    def _manufactured(self, size):
        """An integral or an equation that is made to have a given solution, u."""
        u = fitted(self.smooth(size + 1), -2, 2)
        start = filled(u.text, x=f"({self._starts})")
        feedback = self.pick(["", "f - u", "(sin(f) - sin(u))/2", "(u^2 - f^2)/4"])
        rate = "derivative(u, x)" + f" + {feedback}" * bool(feedback)
        text = filled(f"a + integral({rate}, x, {self._starts})", u=u.text, a=start)
        return Term(f"fixpoint(f = {text})" if feedback else f"({text})", u.truth, u.lo, u.hi)

"""The published tables that certtm can be held against, recomputed: `python -m verification.tables`.

- É. Martin-Dorel, L. Rideau, L. Théry, M. Mayero and I. Pasca, "Certified, efficient and sharp univariate Taylor
  models in Coq", SYNASC 2013: the two tables of benchmarks in its slides.
- K. Makino and M. Berz, "Remainder differential algebras and their applications", 1996: tables 1 and 2.
"""

from fractions import Fraction

import mpmath

import certtm as ct
from verification.benchmarks.measure import best_time, print_table

# Formula, box, order, precision; the errors printed for Coq and for Sollya, as m·2^e; their times in seconds.
BASIC = [
    ("1/x", (1, 3), 100, 125, (1, -101), (1, -101), 0.022, 0.165),
    ("sqrt(x)", (1, 3), 100, 125, (1.60, -112), (1.60, -112), 0.037, 0.169),
    ("sin(x)", (-1, 1), 80, 500, (1.79, -402), (1.79, -402), 0.146, 0.092),
]
COMPOSITE = [
    ("exp(x)*sin(x)", (-1.5, 1.5), 100, 500, (1.63, -423), (1.63, -423), 1.010, 0.306),
    ("exp(1/cos(x))", (0, 1), 100, 100, (1.99, -89), (1.98, -89), 52.92, 0.653),
    ("sin(x)/cos(x)", (-1, 1), 100, 100, (1.12, -64), (1.82, -96), 11.15, 0.570),
]
RECIPROCAL, AROUND_TWO = "1/x + x", {"x": ("1.9", "2.1")}
# The upper ends of the remainders of orders 1 to 15. The lower end is 0 at an odd order, and else the opposite.
REMAINDERS = [
    *(1.4579384e-3, 7.6733603e-5, 4.0386107e-6, 2.1255845e-7, 1.1187287e-8),
    *(5.8880459e-10, 3.0989715e-11, 1.6310376e-12, 8.5844087e-14, 4.5181098e-15),
    *(2.3779525e-16, 1.2515539e-17, 6.5871262e-19, 3.4669085e-20, 1.8246887e-21),
]
# The paper cuts its widths after eight places. They are for 10⁰ to 10⁸ pieces, and for orders 1 to 6; the first
# of those is not legible in the text that we read.
WIDTHS_BY_PIECES = [
    *(0.25012531, 0.15993589, 0.15088206, 0.14997543, 0.14988476),
    *(0.14987569, 0.14987478, 0.14987469, 0.14987468),
]
WIDTHS_BY_ORDER = [None, 0.15015346, 0.14987903, 0.14987542, 0.14987469, 0.14987468]
EXACT_WIDTH = 0.14987468


def binary(number):
    mantissa, exponent = mpmath.frexp(mpmath.mpf(number))
    return f"{2 * float(mantissa):.3f}·2^{exponent - 1}"


def martin_dorel(f, side, order, prec):
    """Our bound on the error, and the error that is attained at the ends of the box, from mpmath's own series."""
    tm = ct.model(f, {"x": side}, order=order, prec=prec)
    with mpmath.workprec(1000):
        names = {name: getattr(mpmath, name) for name in ("exp", "sin", "cos", "sqrt")}
        centre, errors = mpmath.mpf(sum(side)) / 2, []
        for end in map(mpmath.mpf, side):
            terms = (mpmath.mpf(tm.coefficient(x=k).mid()) * (end - centre) ** k for k in range(order + 1))
            errors.append(abs(eval(f, names | {"x": end}) - mpmath.fsum(terms)))
        return mpmath.mpf(tm.error), max(errors)


def martin_dorel_row(f, side, order, prec, coq, sollya, *seconds):
    ours, attained = martin_dorel(f, side, order, prec)
    took = best_time(lambda: ct.model(f, {"x": side}, order=order, prec=prec))
    published = (f"{mantissa:.2f}·2^{exponent}" for mantissa, exponent in (coq, sollya))
    return [f"`{f}`", list(side), order, binary(attained), binary(ours), *published, took, *seconds]


def remainder_rows():
    for order, top in enumerate(REMAINDERS, 1):
        found, bottom = ct.model(RECIPROCAL, AROUND_TWO, order=order).remainder, 0 if order % 2 else -top
        yield [order, f"{found:.5}", f"[{bottom:.5g}, {top:.5g}]", float(found.width) / (top - bottom)]


def width_by_pieces(count):
    """Both ends of a piece's enclosure, 1/b + a and 1/a + b, rise with the piece, so the outer two give the hull."""
    lo, hi, step = Fraction(19, 10), Fraction(21, 10), Fraction(1, 5 * count)
    first, last = (1 / x + x for x in (ct.Interval(lo, lo + step), ct.Interval(hi - step, hi)))
    return float(first.hull(last).width)


def width_rows():
    """Method, our width of the range, and the published one."""
    for power, published in enumerate(WIDTHS_BY_PIECES):
        yield f"intervals on 10^{power} pieces", width_by_pieces(10**power), published
    for order, published in enumerate(WIDTHS_BY_ORDER, 1):
        yield f"model of order {order}", float(ct.model(RECIPROCAL, AROUND_TWO, order=order).range().width), published
    yield "exact, by `bound`", float(ct.bound(RECIPROCAL, AROUND_TWO, tol="1e-30").range.width), EXACT_WIDTH


def main():
    errors = ["error attained", "certtm", "Coq, published", "Sollya, published"]
    header = ["f", "box", "order", *errors, "certtm, s", "Coq, s, published", "Sollya, s, published"]
    for kind, rows in (("basic", BASIC), ("composite", COMPOSITE)):
        print_table(f"Martin-Dorel et al., {kind} functions", header, (martin_dorel_row(*row) for row in rows))
    print("\nSollya's published figure for sin(x)/cos(x) is below the error attained, so it cannot be a bound.")
    header = ["order", "certtm", "published", "ratio of widths"]
    print_table("Makino and Berz, table 1: remainders of 1/x + x on [1.9, 2.1]", header, remainder_rows())
    rows = ([method, f"{ours:.10f}", str(published or "-")] for method, ours, published in width_rows())
    print_table("Makino and Berz, table 2: widths of the range", ["method", "certtm", "published"], rows)


if __name__ == "__main__":
    main()

"""Taylor models in every error domain and on both kernels, and how their remainders scale."""

from fractions import Fraction

from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification import oracle
from verification.boxes import NAMES, boxes, exact, plain_sides, point_in, precisions, small_rationals
from verification.formulas import Formulas
from verification.harness import BRIEF_TIMEOUT, TIMEOUT, Check
from verification.judging import Audit, audit, confirm, excess, require, require_value, samples

_HIGHEST_ORDER = {1: 16, 2: 6, 3: 4, 4: 3}


class Ends:
    """A user's error domain, made of public names: an error is an Interval."""

    def enclose(self, values):
        return values

    def bounds(self, error):
        return error

    def combine(self, weights, errors):
        return sum(error * weight for weight, error in zip(weights, errors, strict=True))

    def multiply(self, first, second):
        return first * second


DOMAINS = {None: None, "ZeroCentred": ct.ZeroCentred(), "Intervals": ct.Intervals(), "Ends": Ends()}


def verify_model(f, box, truth=None, errors=None, timeout=TIMEOUT, **options):
    truth = truth or f
    try:
        tm = ct.model(f, box, errors=DOMAINS[errors], timeout=timeout, **options)
    except ct.BudgetError as error:
        if error.partial is not None:
            audit(error.partial, truth, box)
        raise
    total = audit(tm, truth, box)
    if options.get("center"):
        require(tm.center == exact(options["center"]), f"the centre is {tm.center}")
    if "tol" in options:
        require(total <= float(options["tol"]) * (1 + 1e-9), f"the model is {total} wide")
    else:
        require(tm.order == options["order"], f"the order is {tm.order}")
    return tm


def verify_readings(f, box, **options):
    """What else a model gives: its values, its range, and its exact polynomial with an error."""
    tm = verify_model(f, box, **options)
    whole, polynomial, error, bits = tm.range(), str(tm.polynomial()), oracle.real(tm.error), Audit(tm).bits
    points = samples(box, inner=2)
    part = {name: sorted((points[0][name], points[-1][name])) for name in box}
    for point in points:
        require_value(whole, f, point)
    for point in (points[0], points[-1]):
        require_value(tm(**point), f, point)
        require_value(tm(**part), f, point)

        def miss(point=point):
            centre = oracle.value(polynomial, point)
            return excess(oracle.value(f, point), centre - error, centre + error)

        confirm(miss, bits + 100, f"f is further than {tm.error} from the polynomial")


def around_start(draw, most):
    """A box whose side in x is within 1/2 of a point of it, from which integrals can start."""
    start = draw(st.one_of(st.just(Fraction(0)), small_rationals))
    reach = draw(st.sampled_from([Fraction(r) for r in ["1/4", "1/2", "1/10", "1e-5", "1e-30"]]))
    below, above = draw(st.sampled_from([(1, 1), (0, 1), (1, 0), (Fraction(1, 3), 1)]))
    others = draw(st.lists(plain_sides, max_size=most - 1))
    return dict(zip(NAMES, [(str(start - below * reach), str(start + above * reach)), *others], strict=False)), start


def _order(draw, box):
    return draw(st.integers(0, _HIGHEST_ORDER[len(box)]))


@st.composite
def model_cases(draw, least, most, precs=precisions, errors=(None,), wild=False):
    box, domain = draw(boxes(least, most)), draw(st.sampled_from(errors))
    sharp = domain is None
    kinks = wild or (sharp and draw(st.integers(0, 5)) == 5)
    term = Formulas(draw, box, wild=wild, kinks=kinks, removable=sharp or wild, derivatives=True).whole()
    case = {"f": term.text, "box": box, "order": _order(draw, box), "prec": draw(precs)}
    case |= {"center": point_in(draw, box)} if draw(st.booleans()) else {}
    return case | ({} if sharp else {"errors": domain}) | ({"timeout": BRIEF_TIMEOUT} if wild else {})


@st.composite
def calculus_cases(draw):
    box, start = around_start(draw, 2)
    term = Formulas(draw, box, starts=start).whole(2)
    case = {"f": term.text, "truth": term.truth, "box": box, "order": _order(draw, box), "prec": draw(precisions)}
    return case | {"errors": draw(st.sampled_from(list(DOMAINS)))}


def _narrow_box(draw, most, width):
    centres = draw(st.lists(small_rationals, min_size=1, max_size=most))
    return {name: (str(c - width), str(c + width)) for name, c in zip(NAMES, centres, strict=False)}


@st.composite
def tolerance_cases(draw):
    box = _narrow_box(draw, 2, draw(st.sampled_from([Fraction(1, 100), Fraction(1, 1000), Fraction(1, 10**20)])))
    digits = draw(st.integers(1, 60 if len(box) == 1 else 14))
    term = Formulas(draw, box, removable=len(box) == 1).whole(3)
    return {"f": term.text, "box": box, "tol": f"1e-{digits}"}


@st.composite
def high_order_cases(draw):
    box = _narrow_box(draw, 2, draw(st.sampled_from([Fraction(1, 2), Fraction(1, 16), Fraction(1, 1000)])))
    order = draw(st.integers(17, 60) if len(box) == 1 else st.integers(7, 11))
    case = {"f": Formulas(draw, box, removable=True).whole(3).text, "box": box, "order": order}
    return case | {"prec": draw(st.sampled_from([None, 64, 500])), "center": point_in(draw, box)}


def verify_scaling(f, at, order, errors=None):
    """On a tiny box, halving every side divides the error by 2^(order + 1), if f has a term of that degree."""
    at = exact(at)
    widths = []
    for radius in (Fraction(1, 2**70), Fraction(1, 2**71)):
        box = {name: (x - radius, x + radius) for name, x in at.items()}
        tm = ct.model(f, box, order=order, prec=80 * (order + 2), errors=DOMAINS[errors], timeout=TIMEOUT)
        widths.append(audit(tm, f, box))
    with mp.workprec(100):
        leading = max(abs(oracle.coefficient(f, at, {name: order + 1})) for name in at)
    if leading > 1e-6:
        ratio = widths[0] / widths[1] / 2 ** (order + 1)
        room = 1.4 if errors is None else 1.01  # a sharp remainder is found by a search, to a tolerance
        require(1 / room < ratio < room, f"the ratio of the widths is off by a factor of {ratio}")


@st.composite
def scaling_cases(draw):
    box = _narrow_box(draw, 2, Fraction(1, 8))
    at = {name: str((Fraction(lo) + Fraction(hi)) / 2) for name, (lo, hi) in box.items()}
    f, order = Formulas(draw, box).whole(3).text, draw(st.integers(0, 6 // len(box)))
    return {"f": f, "at": at, "order": order, "errors": draw(st.sampled_from(list(DOMAINS)))}


_ABOVE_FLOATS = st.one_of(st.integers(54, 200), st.integers(54, 1000))
CHECKS = [
    Check("model, one variable", model_cases(1, 1), verify_model, 0.01, 150, 14000),
    Check("model, float kernel", model_cases(2, 4, st.none()), verify_model, 0.02, 50, 4000),
    Check("model, Arb kernel", model_cases(2, 4, _ABOVE_FLOATS), verify_model, 0.02, 40, 3000),
    Check("model, ZeroCentred", model_cases(1, 4, errors=["ZeroCentred"]), verify_model, 0.05, 50, 4500),
    Check("model, Intervals", model_cases(1, 4, errors=["Intervals"]), verify_model, 0.05, 50, 4500),
    Check("model, a user's domain", model_cases(1, 3, errors=["Ends"]), verify_model, 0.05, 20, 1500),
    Check("model, wild", model_cases(1, 3, errors=list(DOMAINS), wild=True), verify_model, 0.6, 60, 3000),
    Check("model of integrals and fixpoints", calculus_cases(), verify_model, 0.05, 40, 2500),
    Check("model of high order", high_order_cases(), verify_model, 0.02, 15, 700),
    Check("model to a tolerance", tolerance_cases(), verify_model, 0.02, 30, 1500),
    Check("model's values and range", model_cases(1, 3), verify_readings, 0.02, 30, 2000),
    Check("remainders scale", scaling_cases(), verify_scaling, 0.01, 30, 1500),
]

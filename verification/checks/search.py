"""`bound` and `prove`, against samples and against extremes planted where no sample would fall."""

import itertools
from contextlib import suppress
from fractions import Fraction

import mpmath
from hypothesis import strategies as st
from mpmath import mp

import certtm as ct
from verification.boxes import any_sides, boxes, exact, plain_sides, point_in
from verification.checks.models import around_start
from verification.formulas import Formulas, filled, fitted
from verification.harness import BRIEF_TIMEOUT, TIMEOUT, Check, Refused
from verification.judging import confirm, inside, require, require_value, require_width, samples, shown, sides_of
from verification.oracle import Undefined, Unsure, exact_value, value

_SIDES = st.one_of(plain_sides, plain_sides, any_sides)
_RELATIONS = {"<=": (1, False), ">=": (-1, False), "<": (1, True), ">": (-1, True)}
_FORMS = [
    *("a^2 + k*a*b + b^2", "a^2 + b^2 + k*c^3", "(a - b)^2*(k + a)", "a*b*k", "(a - b)*k", "a^3 - b^3 + k*(a - b)"),
    *("abs(a) + abs(b) - k*abs(a + b)", "max(a, b) - k*(a + b)/2", "k*min(a, b) - a", "a^2 + b^4 + k*c^2*b"),
    *("1 - cos(a) + k*b^2", "exp(a) - 1 - k*a + sin(b)^2", "(a + b)^3*k", "a^2/(1 + b^2) + k*b^2", "a^2 + b^2 + k"),
]


def _slack(inequality):
    """A formula that is positive where the inequality holds with room to spare; and whether it is strict."""
    relation = next(each for each in _RELATIONS if each in inequality)
    (left, right), (sign, strict) = inequality.split(relation), _RELATIONS[relation]
    return f"({right}) - ({left})" if sign > 0 else f"({left}) - ({right})", strict


def _holds(inequality, point):
    """True or False if the oracle is certain, or else None."""
    slack, strict = _slack(inequality)
    with suppress(Unsure, Undefined):
        with mp.workprec(300):
            rough = exact_value(slack, point)
        if isinstance(rough, Fraction):
            return rough > 0 or (rough == 0 and not strict)
        with mp.workprec(700):
            fine = value(slack, point)
            return fine > 0 if abs(fine - rough) < abs(fine) / 2 else None
    return None


def _require_allowed(point, box, given):
    require(inside(point, box), f"{shown(point)} is outside the box")
    require(all(_holds(each, point) is not False for each in given), f"a hypothesis fails at {shown(point)}")


def _allowed(points, box, given):
    return [point for point in points if inside(point, box) and all(_holds(each, point) for each in given)]


def _around(point, box):
    """Steps of several sizes from a witness: if it is not quite the extreme, one of them does better."""
    for name, (lo, hi) in sides_of(box).items():
        for step in (Fraction(sign, 16**k) for k in (1, 3) for sign in (1, -1)):
            yield point | {name: point[name] + (hi - lo) * step}


def _neighbours(point):
    """The point, and others close to it and very close to it, along the axes and the diagonals."""
    yield point
    for *steps, scale in itertools.product(*[(-1, 0, 1)] * len(point), (5, 60)):
        yield {name: x + Fraction(step, 2**scale) for (name, x), step in zip(point.items(), steps, strict=True)}


def verify_bound(f, box, truth=None, given=(), planted=(), timeout=TIMEOUT, **options):
    refusal = None
    points = _allowed([*samples(box), *map(exact, planted)], box, given)
    try:
        found = ct.bound(f, box, given=list(given), timeout=timeout, **options)
    except ct.BudgetError as error:
        if error.partial is None:
            raise
        found, refusal = error.partial, error
    except ct.InputError as error:
        require(not points, f"the hypotheses hold at {points[:1]}, but: {error}")
        return
    for extreme, witness in ((found.minimum, found.argmin), (found.maximum, found.argmax)):
        _require_allowed(witness, box, given)
        require_value(extreme, truth or f, witness)
        points += _allowed(_around(witness, box), box, given)
        if "tol" in options and not refusal:
            require_width(extreme, options["tol"])
    for point in points:
        require_value(found.range, truth or f, point, bits=300)
    if refusal:
        raise refusal


def _hypotheses(draw, box):
    """Inequalities that hold, with a little room, at some point of the box."""
    point, given = exact(point_in(draw, box)), []
    for _ in range(draw(st.integers(1, 2))):
        g = fitted(Formulas(draw, box, kinks=True).whole(2), -2, 2).text
        there = Fraction(0)
        with mp.workprec(300), suppress(Unsure):
            there = Fraction(round(float(value(g, point)) * 1000), 1000)
        sign, relation = draw(st.sampled_from([(1, "<="), (-1, ">="), (1, "<")]))
        given.append(f"{g} {relation} {there + sign * draw(st.sampled_from([Fraction(1, 500), Fraction(1, 10)]))}")
    return given


def _distance(draw, box):
    """A point that is no simple fraction of the box, and the squared distance from it, in units of the sides."""
    point, squares = {}, []
    for name, (lo, hi) in sides_of(box).items():
        point[name] = str(lo + (hi - lo) * Fraction(draw(st.integers(0, 1009)), 1009))
        squares.append(f"(({name} - ({point[name]}))/({hi - lo}))^2")
    return point, f"({' + '.join(squares)})"


@st.composite
def bound_cases(draw, wild=False, given=False, needle=False):
    box = draw(boxes(1, 2 if given or needle else draw(st.sampled_from([1, 2, 4])), _SIDES))
    term = Formulas(draw, box, wild=wild, kinks=True, removable=len(box) == 1, derivatives=True).whole(4)
    if wild:
        return {"f": term.text, "box": box, "timeout": BRIEF_TIMEOUT}
    term = fitted(term, -100, 100)
    case = {"f": term.text, "box": box}
    if needle:
        point, distance = _distance(draw, box)
        shape = draw(st.sampled_from(["1/(1 + k*d)", "max(0, 1 - k*d)", "1/(1 + sqrt(k*d))"]))
        spike = filled(shape, k=f"1e{draw(st.integers(2, 20))}", d=distance)
        case = {"f": f"{term.text} {draw(st.sampled_from('+-'))} 300*{spike}", "box": box, "planted": [point]}
    digits = draw(st.integers(0, 3 if given else 30 if len(box) == 1 else 8))
    return (
        case
        | ({"tol": f"1e-{digits}"} if digits or given else {})
        | ({"given": _hypotheses(draw, box)} if given else {})
    )


def verify_prove(claim, box, given=(), planted=(), true=None, timeout=TIMEOUT):
    """`true` says whether the claim holds, if that is known from how it was made."""
    verdict = ct.prove(claim, box, given=list(given), timeout=timeout)
    if verdict.status == "unknown":
        raise Refused(verdict.reason)
    require(true is None or verdict.proved == true, f"the verdict is {verdict}")
    slack, _ = _slack(claim)
    if verdict.proved:
        near = [point for centre in planted for point in _neighbours(exact(centre))]
        for point in _allowed([*samples(box), *near], box, given):
            confirm(lambda point=point: 0 * value(slack, point), 200, f"proved, but at {shown(point)}")
            require(_holds(claim, point) is not False, f"proved, but false at {shown(point)}")
    else:
        _require_allowed(verdict.counterexample, box, given)
        require(_holds(claim, verdict.counterexample) is not True, f"{verdict}, where it holds")


@st.composite
def prove_cases(draw, wild=False):
    """A bound near the greatest value that was sampled, so that true and false claims are both close calls."""
    box = draw(boxes(1, draw(st.sampled_from([1, 2, 4])), _SIDES))
    term = Formulas(draw, box, wild=wild, kinks=True, removable=len(box) == 1).whole(4)
    given = _hypotheses(draw, box) if len(box) < 3 and draw(st.integers(0, 2)) == 2 else []
    sign, relation = draw(st.sampled_from([(1, "<="), (-1, ">="), (1, "<"), (-1, ">")]))
    with mp.workprec(300):
        found = []
        for point in _allowed(samples(box), box, given):
            with suppress(Unsure, Undefined):
                found.append(sign * value(term.text, point))
        top = max(found, default=mp.one)
        margin = draw(st.sampled_from([1, -1])) * mp.mpf(10) ** -draw(st.integers(0, 25 if len(box) == 1 else 6))
        limit = mpmath.nstr(sign * (top + margin * max(abs(top), 1)), 30)
    case = {"claim": f"{term.text} {relation} {limit}", "box": box, "given": given}
    return case | ({"timeout": BRIEF_TIMEOUT} if wild else {})


@st.composite
def touching_cases(draw):
    """A claim whose slack is least at one known point, where it is 0, or tiny and of either sign."""
    box = draw(boxes(1, draw(st.sampled_from([1, 1, 2])), _SIDES))
    point, distance = _distance(draw, box)
    shape = draw(
        st.sampled_from(["d", "exp(d) - 1", "1 - cos(d)", "d - sin(d)", "d - log(1 + d)", "sqrt(d)", "atan(d)"])
    )
    factor = fitted(Formulas(draw, box).whole(2), 1, 3).text
    sign, strict = draw(st.sampled_from([0, 1, -1])), draw(st.booleans())
    least = f"{sign}e-{draw(st.integers(1, 30 if len(box) == 1 else 8))}"
    claim = f"({filled(shape, d=distance)})*{factor} + {least} {'>' if strict else '>='} 0"
    return {"claim": claim, "box": box, "planted": [point], "true": sign > 0 or (sign == 0 and not strict)}


@st.composite
def algebraic_cases(draw):
    """Squares, factors and hypotheses that settle a claim by its form, and the same a little off, which must not."""
    box = draw(boxes(2, 3, plain_sides))
    point = point_in(draw, box)
    offsets = {letter: f"({name} - ({point[name]}))" for letter, name in zip("abc", [*box, "x"], strict=False)}
    parts = offsets | {"k": f"({draw(st.sampled_from(['1', '2', '2.001', '-2', '-1', '0', '1e-12', '-1e-12']))})"}
    given = draw(st.sampled_from([[], [], ["a >= b"], ["a + b > 0"], ["a*b >= 0"], ["a^2 + b^2 <= 1/4", "a > 0"]]))
    claim = f"{draw(st.sampled_from(_FORMS))} {draw(st.sampled_from(['>=', '>=', '>']))} 0"
    case = {"claim": filled(claim, **parts), "box": box, "given": [filled(each, **parts) for each in given]}
    return case | {"planted": [point], "timeout": BRIEF_TIMEOUT}


@st.composite
def guarded_cases(draw):
    """A formula that is defined just where the hypothesis holds, or not quite."""
    box = draw(boxes(1, 2, plain_sides))
    slack, _ = _slack(_hypotheses(draw, box)[0])
    guarded = draw(st.sampled_from(["sqrt(g)", "g^1.5", "sqrt(g + 1e-9)", "log(g + 1/100)", "sqrt(g - 1/100)"]))
    f = f"{filled(guarded, g=f'({slack})')} + {fitted(Formulas(draw, box).term(1), -2, 2).text}"
    return {"f": f, "box": box, "given": [f"{slack} >= 0"], "tol": "1e-2", "timeout": 5 * BRIEF_TIMEOUT}


@st.composite
def calculus_cases(draw):
    box, start = around_start(draw, 1)
    term = fitted(Formulas(draw, box, starts=start).whole(1), -100, 100)
    return {"f": term.text, "truth": term.truth, "box": box, "tol": f"1e-{draw(st.integers(1, 12))}"}


CHECKS = [
    Check("bound, defined only where given", guarded_cases(), verify_bound, 0.35, 15, 400),
    Check("bound of integrals and fixpoints", calculus_cases(), verify_bound, 0.05, 10, 300),
    Check("prove, by algebra", algebraic_cases(), verify_prove, 0.2, 40, 1500),
    Check("bound", bound_cases(), verify_bound, 0.03, 50, 3000),
    Check("bound, wild", bound_cases(wild=True), verify_bound, 0.6, 30, 1500),
    Check("bound, given", bound_cases(given=True), verify_bound, 0.05, 25, 1000),
    Check("bound, with a needle", bound_cases(needle=True), verify_bound, 0.05, 15, 500),
    Check("prove", prove_cases(), verify_prove, 0.03, 60, 4000),
    Check("prove, wild", prove_cases(wild=True), verify_prove, 0.6, 30, 1500),
    Check("prove, touching", touching_cases(), verify_prove, 0.1, 25, 700),
]

import copy
import math
import operator
import pickle
from fractions import Fraction

import pytest
from flint import arb, fmpq
from hypothesis import assume, given
from hypothesis import strategies as st

import certtm as ct
from certtm.arith.box import Box
from certtm.arith.budget import WATCHER, Budget, Watcher
from certtm.arith.interval import around, symmetric
from certtm.arith.numbers import as_fraction, dyadic
from certtm.arith.precision import precision

numbers = st.fractions(-100, 100, max_denominator=1000) | st.integers(-2, 2).map(Fraction)
intervals = st.lists(numbers, min_size=2, max_size=2).map(lambda ends: ct.Interval(*sorted(ends)))
bits = st.sampled_from([8, 53, 200])


def exact(interval):
    return [as_fraction(dyadic(end)) for end in interval]


def assert_is_hull(found, values, prec):
    lo, hi = exact(found)
    slack = max(map(abs, values)) * Fraction(64, 2**prec)
    assert min(values) - slack <= lo <= min(values) and max(values) <= hi <= max(values) + slack


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
@given(a=intervals, b=intervals, prec=bits)
def test_arithmetic_gives_the_exact_hull_rounded_outward(operation, a, b, prec):
    assume(operation is not operator.truediv or 0 not in b)
    with precision(prec):
        found = operation(a, b)
    assert_is_hull(found, [operation(x, y) for x in exact(a) for y in exact(b)], prec)


@given(intervals, st.integers(-3, 6), bits)
def test_powers_give_the_exact_hull_rounded_outward(a, exponent, prec):
    assume(exponent >= 0 or 0 not in a)
    with precision(prec):
        found = a**exponent
    assert_is_hull(found, [x**exponent for x in exact(a) + [Fraction(0)] * (0 in a)], prec)


@given(intervals, bits)
def test_conversions_to_and_from_balls_enclose(a, prec):
    with precision(prec):
        assert a in around(a.ball())
        assert a in symmetric(a.ball())
        assert exact(a)[0] <= as_fraction(dyadic(a.midpoint)) <= exact(a)[1]
        assert as_fraction(dyadic(a.width)) >= exact(a)[1] - exact(a)[0]


def test_positive_intervals_keep_their_sign():
    assert ct.Interval(0, 1) * ct.Interval(0, 1) == ct.Interval(0, 1)
    assert (1 / (ct.Interval(1, 10**20) * ct.Interval(1, 3))).lo > 0


def test_negation_keeps_every_bit():
    with precision(10):
        assert exact(-ct.Interval(2**100 + 1)) == [-(2**100) - 1] * 2


def test_division_by_an_interval_with_zero_raises():
    with pytest.raises(ct.DomainError):
        1 / ct.Interval(0, 1)


def test_membership_is_exact():
    third = ct.Interval(0, Fraction(1, 3))
    top = exact(third)[1]
    assert top in third and top + Fraction(1, 10**300) not in third
    assert "pi/10" in third and "pi/9" not in third and "-1e-300" not in third
    assert arb(0.2, 0.1) in third and arb(0.3, 0.1) not in third


@pytest.mark.parametrize("text", ["1/3", "-1/3", "1e-400", "-1e-400", "1e400", "-1e400", "0", "0.1"])
def test_floats_round_outward(text):
    point = ct.Interval(text)
    lo, hi = point.floats()
    assert lo <= exact(point)[0] and exact(point)[1] <= hi
    assert hi <= math.nextafter(lo, math.inf)


@given(intervals, st.integers(-500, 500), st.integers(1, 30))
def test_printing_rounds_outward(a, scale, digits):
    scaled = a * ct.Interval(f"1e{scale}")
    for text in (f"{scaled:.{digits}}", repr(scaled)):
        lo, hi = map(Fraction, text.strip("[]").split(", "))
        assert lo <= exact(scaled)[0] and exact(scaled)[1] <= hi
        assert hi - lo <= exact(scaled)[1] - exact(scaled)[0] + 2 * max(map(abs, exact(scaled)))


def test_a_huge_end_prints_at_once():
    assert f"{ct.exp(ct.Interval(10**12)):.3}" == "[1.78e434294481903, 1.79e434294481903]"


def test_intervals_have_no_order_and_no_reversed_ends():
    with pytest.raises(ct.InputError, match="no order"):
        _ = ct.Interval(0, 1) < ct.Interval(2, 3)
    with pytest.raises(ct.InputError, match="reversed"):
        ct.Interval("1/3 + 1e-90", "1/3")


@given(intervals)
def test_an_interval_pickles_copies_and_hashes(a):
    assert len({a, pickle.loads(pickle.dumps(a)), copy.deepcopy(a)}) == 1


def test_a_box_splits_at_a_simple_point_and_reads_as_fractions():
    left, right = Box("x", [(fmpq(-1), fmpq(11, 10))]).split(0)
    assert dict(left) == {"x": (-1, 0)} and right[ct.variable("x")] == (0, Fraction(11, 10))


def test_a_budget_is_spent_by_time_or_by_an_interruption():
    assert Budget(0).spent() and not Budget(None).spent()
    watcher = Watcher(lambda fraction, note: None)
    token = WATCHER.set(watcher)
    budget = Budget(1000)
    WATCHER.reset(token)
    watcher.interrupted = True
    with pytest.raises(ct.BudgetError, match="interrupted"):
        budget.check()


@pytest.mark.parametrize("timeout", [-1, "soon", float("nan"), [1]])
def test_a_bad_timeout_is_refused(timeout):
    with pytest.raises(ct.InputError):
        Budget(timeout)


def test_a_box_marks_an_end_that_it_cannot_print_exactly():
    tenth = fmpq(*(0.1).as_integer_ratio())
    box = Box("xy", [(fmpq(-1, 3), tenth), (tenth, tenth)])
    assert repr(box) == "x in [-1/3, ≈0.10000000000000001], y ≈ 0.10000000000000001"

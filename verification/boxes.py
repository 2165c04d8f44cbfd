"""Hypothesis strategies for boxes, points and precisions. Numbers are text, as users give them."""

from fractions import Fraction

from hypothesis import strategies as st

from verification.judging import sides_of

NAMES = "xyzw"
precisions = st.one_of(
    st.none(), st.sampled_from([20, 24, 53, 54, 64, 128]), st.integers(20, 300), st.integers(20, 1000)
)
small_rationals = st.builds(Fraction, st.integers(-24, 24), st.sampled_from([1, 2, 8, 3, 10, 7]))

_PLAIN_WIDTHS = st.sampled_from([Fraction(w) for w in ["1", "1/2", "2", "1/10", "1/3", "3/4", "1/64", "3"]])
_ANY_WIDTHS = st.one_of(_PLAIN_WIDTHS, st.integers(-30, 30).map(lambda k: Fraction(10) ** k), _PLAIN_WIDTHS)
_ANY_ANCHORS = st.one_of(
    st.just(Fraction(0)),
    small_rationals,
    st.builds(lambda a, k: a * Fraction(10) ** k, small_rationals, st.integers(-30, 30)),
)
_SHARES = st.sampled_from([Fraction(s) for s in ["1/2", "0", "1", "1/3", "3/4", "1/100"]])


def _sides(anchors, widths):
    return st.builds(lambda a, w, share: (str(a - w * share), str(a + w * (1 - share))), anchors, widths, _SHARES)


any_sides = _sides(_ANY_ANCHORS, _ANY_WIDTHS)
plain_sides = _sides(st.one_of(st.just(Fraction(0)), small_rationals), _PLAIN_WIDTHS)


def boxes(least=1, most=4, sides=any_sides):
    """By default each side is from 1e-30 to 1e30 wide, and at, near or far from 0."""
    return st.lists(sides, min_size=least, max_size=most).map(lambda found: dict(zip(NAMES, found, strict=False)))


def point_in(draw, box):
    """The middle, an end, or a point between, in each variable."""
    return {name: str(lo + (hi - lo) * draw(_SHARES)) for name, (lo, hi) in sides_of(box).items()}


def exact(point):
    return {name: Fraction(x) for name, x in point.items()}

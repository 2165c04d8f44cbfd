"""Cores whose range is wrong if one point, piece or sign is lost in reading them."""

from dataclasses import replace

import certtm as ct
from certtm.formats.fpcore.joining import _joined


def range_of(text):
    (core,) = ct.read_fpcore(text)
    return core.bound().range


def test_an_else_branch_that_is_taken_at_one_point_counts():
    assert range_of("(FPCore (x) :pre (<= 0 x 1) (if (< x 1) 0 5))") == ct.Interval(0, 5)


def test_a_square_that_is_subtracted_bounds_nothing_until_it_is_bounded():
    found = range_of("(FPCore (x y) :pre (and (<= 0 x) (<= (- x (* y y)) 1) (<= (* y y) 4)) x)")
    assert 5 in found and found.hi < 5.001


def test_a_joined_extreme_may_lie_in_the_piece_with_the_worse_witness():
    narrow = replace(ct.bound("x", {"x": (0, 1)}), minimum=ct.Interval(1, 2), maximum=ct.Interval(7, 8))
    wide = replace(narrow, minimum=ct.Interval(0, 3), maximum=ct.Interval(6, 9))
    for joined in (_joined(narrow, wide), _joined(wide, narrow)):
        assert (joined.minimum, joined.maximum) == (ct.Interval(0, 2), ct.Interval(7, 9))

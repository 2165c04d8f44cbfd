"""The index tables, against their definitions."""

from collections import OrderedDict
from itertools import product

import numpy as np
import pytest

from certtm.arith.errors import InputError
from certtm.models import monomials

SIZES = pytest.mark.parametrize(("dimension", "order"), [(1, 0), (1, 9), (3, 0), (2, 7), (3, 5), (6, 3)])


@SIZES
def test_each_monomial_appears_once_in_graded_order(dimension, order):
    powers = monomials.exponents(dimension, order)
    expected = [list(index) for index in product(range(order + 1), repeat=dimension) if sum(index) <= order]
    assert sorted(powers.tolist()) == expected
    assert powers.sum(axis=1).tolist() == sorted(map(sum, expected))
    assert monomials.ranks(powers, order).tolist() == list(range(len(powers)))
    assert (monomials.exponents(dimension, order + 1)[: len(powers)] == powers).all()


@SIZES
def test_pairs_are_all_the_factorisations(dimension, order):
    powers, (left, right, starts) = monomials.exponents(dimension, order), monomials.pairs(dimension, order)
    lengths = np.diff(starts, append=len(left))
    assert (lengths == monomials.divisor_counts(dimension, order)).all()
    assert (powers[left] + powers[right] == powers.repeat(lengths, axis=0)).all()
    assert len(set(zip(left, right, strict=True))) == monomials.pair_count(dimension, order)


def test_chunks_of_a_large_product_miss_nothing():
    everything = np.arange(monomials.count(3, 20))
    chunks = [targets for _, _, targets in monomials.products(3, 20, everything, everything)]
    assert len(chunks) > 1
    assert (np.bincount(np.concatenate(chunks)) == monomials.divisor_counts(3, 20)).all()


def test_huge_tables_are_refused():
    with pytest.raises(InputError, match="limit"):
        monomials.exponents(30, 30)
    with pytest.raises(InputError, match="lower the order"):
        monomials.pairs(2, 500)


def test_the_cache_drops_its_oldest_tables(monkeypatch):
    monkeypatch.setattr(monomials, "_tables", OrderedDict())
    monkeypatch.setattr(monomials, "CACHE_BYTES", 2_500_000)
    zeros = monomials.table(lambda name: np.zeros(125_000))
    first, second, third = map(zeros, "abc")
    assert zeros("b") is second and zeros("c") is third
    assert zeros("a") is not first

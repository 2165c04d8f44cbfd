"""The monomials of degree at most n in d variables, in graded order, and index tables for arithmetic on them.

The order is 1, u₀, u₁, …, u₀², u₀u₁, …: lexicographic in the suffix sums s_k = α_k + … + α_{d-1}. A monomial's
rank is Σ C(s_k + d-k-1, d-k), whatever n is, so truncating a vector of coefficients is slicing it.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from itertools import pairwise
from math import comb
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from certtm.arith.errors import InputError
from certtm.arith.limits import check_terms

Ranks = NDArray[np.intp]
Floats = NDArray[np.float64]

MAX_PAIRS = 2_000_000  # of a product table, at 16 bytes each
CACHE_BYTES = 160 * 2**20

_P = ParamSpec("_P")
_T = TypeVar("_T")
_tables: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()


def table(build: Callable[_P, _T]) -> Callable[_P, _T]:
    """Cache an array or a tuple of arrays, which no caller may change.

    All tables share one memory limit, and the oldest go first.
    """

    @wraps(build)
    def cached(*key: _P.args, **options: _P.kwargs) -> _T:
        entry = _tables.get((build, key))
        if entry is None:
            entry = _tables[build, key] = _measured(build(*key))  # type: ignore[call-arg]
            # Each step is atomic, so threads that race here can only build or drop a table needlessly.
            held = [(name, size) for name, (_, size) in _tables.copy().items()]
            excess = sum(size for _, size in held) - CACHE_BYTES
            for name, size in held[:-1]:
                if excess > 0:
                    _tables.pop(name, None)
                    excess -= size
        return entry[0]  # type: ignore[no-any-return]

    return cached


def _measured(value: Any) -> tuple[Any, int]:
    size = 100_000  # a least charge, which bounds the number of tables
    for part in value if isinstance(value, tuple) else [value]:
        if isinstance(part, np.ndarray):
            # numpy copies a read-only array of indices each time it is used.
            part.flags.writeable = part.dtype == np.intp
            size += part.nbytes
    return value, size


def count(dimension: int, order: int) -> int:
    """The number of monomials of degree at most `order`; none when it is negative."""
    return comb(dimension + order, dimension) if order >= 0 else 0


@table
def degree_starts(dimension: int, order: int) -> Ranks:
    """The rank of the first monomial of each degree from 0 to `order`."""
    check_terms(dimension, order)
    return np.array([count(dimension, degree - 1) for degree in range(order + 1)], dtype=np.intp)


@table
def exponents(dimension: int, order: int) -> NDArray[np.int16]:
    """One row for each monomial."""
    remaining = np.arange(check_terms(dimension, order))
    sums = np.zeros((dimension + 1, len(remaining)), dtype=np.int16)
    for axis in range(dimension):
        starts = degree_starts(dimension - axis, order)
        sums[axis] = starts.searchsorted(remaining, side="right") - 1
        remaining -= starts[sums[axis]]
    return (sums[:-1] - sums[1:]).T


def ranks(powers: NDArray[np.integer[Any]], order: int) -> Ranks:
    """The rank of each row of exponents. Their degrees are at most `order`."""
    dimension = powers.shape[1]
    result, suffix = np.zeros((2, len(powers)), dtype=np.intp)
    for axis in reversed(range(dimension)):
        suffix += powers[:, axis]
        result += degree_starts(dimension - axis, order)[suffix]
    return result


@table
def is_even(dimension: int, order: int) -> NDArray[np.bool_]:
    """Which monomials are squares, and so never negative."""
    return np.asarray(np.bitwise_or.reduce(exponents(dimension, order), axis=1) & 1 == 0)


@table
def divisor_counts(dimension: int, order: int) -> Floats:
    """For each monomial, the number of pairs of monomials whose product it is."""
    return np.asarray((exponents(dimension, order) + 1).prod(axis=1, dtype=np.float64))


@table
def raised(dimension: int, order: int, axis: int) -> Ranks:
    """The rank of u_axis·m, for each monomial m of degree below `order`."""
    # Multiplying by a monomial keeps the order.
    return np.flatnonzero(exponents(dimension, order)[:, axis])


@table
def lines(dimension: int, order: int, axis: int) -> Ranks:
    """[i, k] is the rank of u_axis^k times the i-th monomial in the other variables; past `order`, the count."""
    powers = exponents(dimension, order)[:, axis]
    result = np.full((count(dimension - 1, order), order + 1), len(powers), dtype=np.intp)
    by_power = np.argsort(powers, kind="stable")
    lengths = np.bincount(powers)
    result[_ramps(lengths), powers[by_power]] = by_power
    return result


def along(c: Floats, dimension: int, order: int, axis: int, matrix: Floats) -> Floats:
    """The coefficients with row j of a lower triangular matrix in place of u_axis^j."""
    places, result = lines(dimension, order, axis), np.empty(len(c) + 1)
    result[places] = np.append(c, 0.0).take(places) @ matrix
    return result[:-1]


class Pairs(NamedTuple):
    """The product of coefficient vectors a and b is `np.add.reduceat(a[left] * b[right], starts)`."""

    left: Ranks
    right: Ranks
    starts: Ranks


def pair_count(dimension: int, order: int) -> int:
    """The number of multiplications in a dense truncated product."""
    return count(2 * dimension, order)


@table
def pairs(dimension: int, order: int) -> Pairs:
    """The table of a truncated product. Past `MAX_PAIRS` it is refused: use `products` there."""
    everything = np.arange(check_terms(dimension, order))
    if pair_count(dimension, order) > MAX_PAIRS:
        raise InputError(f"a product of order {order} in {dimension} variables has too many terms; lower the order")
    left, right, target = map(np.concatenate, zip(*products(dimension, order, everything, everything), strict=True))
    # A stable sort of 16-bit keys is a radix sort.
    by_target = np.argsort(target.astype(np.min_scalar_type(len(everything))), kind="stable")
    lengths = np.bincount(target)
    return Pairs(left[by_target], right[by_target], lengths.cumsum() - lengths)


def products(dimension: int, order: int, first: Ranks, second: Ranks) -> Iterator[tuple[Ranks, Ranks, Ranks]]:
    """(left, right, rank of their product) for the pairs within `order` from two sorted sets, in bounded chunks."""
    sums = _suffix_sums(dimension, order)
    ends = np.append(degree_starts(dimension, order)[1:], sums.shape[1])
    lengths = second.searchsorted(ends)[order - sums[0, first]]
    cuts = [0, *(np.flatnonzero(np.diff(lengths.cumsum() >> 16)) + 1).tolist(), len(first)]
    for start, stop in pairwise(cuts):
        left, right = first[start:stop].repeat(lengths[start:stop]), second[_ramps(lengths[start:stop])]
        target = np.zeros(len(left), dtype=np.intp)
        for axis, suffix in enumerate(sums):
            target += degree_starts(dimension - axis, order).take(suffix.take(left) + suffix.take(right))
        yield left, right, target


@table
def _suffix_sums(dimension: int, order: int) -> NDArray[np.int16]:
    return exponents(dimension, order).T[::-1].cumsum(axis=0, dtype=np.int16)[::-1]


def _ramps(lengths: Ranks) -> Ranks:
    """0, 1, …, n-1 for each n, end to end."""
    starts = (lengths.cumsum() - lengths).repeat(lengths)
    return np.arange(len(starts), dtype=np.intp) - np.asarray(starts, dtype=np.intp)

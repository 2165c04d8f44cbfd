"""Multi-indices packed into integers, so that adding two is one addition and in one variable an index is itself."""

from collections.abc import Iterable, Iterator, Sequence

from certtm.arith.errors import InputError

BITS = 24
UNBOUNDED = 1 << (BITS - 2)  # as a degree; every exponent in use is below it
_MASK = (1 << BITS) - 1

Key = int
Index = tuple[int, ...]


def pack(alpha: Iterable[int]) -> Key:
    return sum(exponent << (BITS * axis) for axis, exponent in enumerate(alpha))


def unpack(key: Key, dimension: int) -> Index:
    return (key,) if dimension == 1 else tuple([key >> (BITS * axis) & _MASK for axis in range(dimension)])


def reachable(alpha: Index) -> Index:
    if max(alpha) >= UNBOUNDED:
        raise InputError(f"the series needs an order past the limit of {UNBOUNDED:,}")
    return alpha


def unit(axis: int) -> Key:
    return 1 << (BITS * axis)


def exponent(key: Key, axis: int) -> int:
    return key >> (BITS * axis) & _MASK


def first_axis(key: Key) -> int:
    """The first variable that occurs in a key other than 0."""
    return ((key & -key).bit_length() - 1) // BITS


def of_degree(degree: int, low: Sequence[int], high: Sequence[int]) -> Iterator[Key]:
    """The keys of one total degree between two indices, the highest power of the first variable first."""
    stack = [(0, 0, degree)]
    while stack:
        axis, key, left = stack.pop()
        if axis < len(low):
            least, most = max(low[axis], left - sum(high[axis + 1 :])), min(high[axis], left - sum(low[axis + 1 :]))
            stack.extend((axis + 1, key + power * unit(axis), left - power) for power in range(least, most + 1))
        elif left == 0:
            yield key

"""Proofs that a constant, or the first Taylor coefficients of a formula, are exactly zero."""

from functools import lru_cache

from flint import fmpq

from certtm.arith.errors import DomainError, Undecided
from certtm.arith.precision import DEFAULT_PRECISION, precision
from certtm.expr.graph import Expr, Op, number
from certtm.series.network import Network


def leading_zeros(formula: Expr, name: str, point: fmpq, most: int) -> int:
    """How many of the first `most` Taylor coefficients of a formula in one variable are proved to be zero.

    Raises `Undecided` unless the formula is analytic at the point, once removable quotients are cancelled.

    >>> import certtm as ct
    >>> leading_zeros(ct.parse("2^x - 1 - x*log(2)"), "x", fmpq(0), 5)
    2
    """
    found = _leading_zeros(formula, name, number(point), most)
    if isinstance(found, str):
        raise Undecided(f"{found} at {name} = {point}")
    return found


@lru_cache(maxsize=1024)
def _leading_zeros(formula: Expr, name: str, point: Expr, most: int) -> int | str:
    """The count, or why there is none: a search meets the same point in many cells."""
    with precision(DEFAULT_PRECISION):
        try:
            network = Network(formula, {name: point}, DEFAULT_PRECISION)
            node = network.power_series()
            if not node.axes:
                return most if network.coefficients.sign(node, 0) == 0 else 0
            return min(most, *network.coefficients.valuation(node, most))
        except DomainError as error:
            return str(error)


def is_exactly_zero(constant: Expr) -> bool:
    """Whether a constant formula is proved to be defined and zero. False proves nothing.

    >>> import certtm as ct
    >>> is_exactly_zero(ct.parse("sqrt(8) - 4*sin(pi/4)"))
    True
    """
    if constant.op is Op.NUMBER:
        return bool(constant.data == 0)
    return constant.fixed and _leading_zeros(constant, "x", number(0), 1) == 1

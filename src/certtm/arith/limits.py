"""Limits on input. FLINT aborts the process when memory runs out, so sizes are refused before it sees them."""

from math import comb
from numbers import Integral

from certtm.arith.errors import InputError

MAX_TEXT = 1_000_000  # characters of one formula or FPCore file
MAX_NESTING = 20_000  # parentheses open at once
MAX_NODES = 1_000_000  # distinct subterms of one formula
MAX_VARIABLES = 256
MAX_NUMBER_BITS = 2**17  # numerator or denominator of an exact number: about 39,000 digits
MAX_TEXT_BITS = 2**28  # all the exact numbers of one text together
MAX_EXPONENT = 10**9  # of an integer power
MAX_ORDER = 10_000
MAX_TERMS = 200_000  # coefficients of one polynomial
MAX_PRECISION = 100_000  # bits
MAX_POLYNOMIAL_BITS = 2**26  # terms times precision, in one polynomial of a model
MAX_EXPANSION_BYTES = 2**29  # the models of all the subterms of one formula


def whole_number(value: object, what: str, least: int, most: int) -> int:
    """`value` as an int in [least, most]; `what` names it in the refusal."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{what} must be a whole number, not {value!r:.40}")
    number = int(value)
    if not least <= number <= most:
        shown = number if number.bit_length() < 100 else "a larger number"
        raise InputError(f"{what} must be between {least} and the limit of {most:,}, not {shown}")
    return number


def check_order(order: object) -> int:
    return whole_number(order, "the order", 0, MAX_ORDER)


def check_precision(prec: object) -> int:
    return whole_number(prec, "the precision in bits", 2, MAX_PRECISION)


def check_terms(dimension: int, order: int) -> int:
    """The number of monomials of degree at most `order`, if it is within the limit."""
    count = comb(dimension + order, order)
    if count > MAX_TERMS:
        raise InputError(
            f"order {order} in {dimension} variables has {count:,} terms, and the limit is {MAX_TERMS:,}; "
            "lower the order"
        )
    return count


def check_expansion(subterms: int, terms: int, bits: int) -> None:
    """Refuse to model a formula whose subterms' polynomials would not fit in memory."""
    if terms * bits > MAX_POLYNOMIAL_BITS or subterms * terms * (16 + bits // 8) > MAX_EXPANSION_BYTES:
        raise InputError(
            f"{subterms:,} subterms, each with {terms:,} coefficients of {bits:,} bits, are past the limit on the "
            "size of a model; lower the order or the precision, or raise the tolerance"
        )

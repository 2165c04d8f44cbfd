"""A model's coefficients as users see them: of the powers of x - centre, and as short exact numbers."""

from collections.abc import Mapping, Sequence
from math import prod

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO, binary_exponent
from certtm.arith.digits import exact_text, rounded_text
from certtm.arith.interval import Interval, around, spanning, symmetric
from certtm.arith.numbers import dyadic, exact_power, simplest_between
from certtm.arith.precision import precision
from certtm.expr import graph
from certtm.expr.graph import Expr, Op
from certtm.expr.horner import horner
from certtm.models.frame import Frame
from certtm.models.polynomial import Index

Terms = Mapping[Index, arb]


def rescaled(terms: Terms, factors: Sequence[arb]) -> dict[Index, arb]:
    """The terms of p(factors·u). At u = 1 they are the values of p's terms at `factors`."""
    top = max(map(sum, terms), default=0)
    powers = [[ONE] for _ in factors]
    for row, factor in zip(powers, factors, strict=True):
        for _ in range(top):
            row.append(row[-1] * factor)
    found = ((index, prod(map(list.__getitem__, powers, index), start=value)) for index, value in terms.items())
    return {index: value for index, value in found if not value.is_zero()}


def displacement(name: str, centre: Expr) -> Expr:
    """The formula x - centre."""
    x = graph.node(Op.VARIABLE, (), name)
    return x + -centre if centre.op is Op.NUMBER and centre.data < 0 else x - centre


def displacements(frame: Frame) -> list[Expr]:
    return [displacement(name, graph.number(c)) for name, c in zip(frame.box.names, frame.centre, strict=True)]


def monomial_text(offsets: Sequence[Expr], powers: Sequence[int]) -> str:
    factors = (str(offset) if offset.op is Op.VARIABLE else f"({offset})" for offset in offsets)
    return "*".join(factor if k == 1 else f"{factor}^{k}" for factor, k in zip(factors, powers, strict=True) if k)


def sum_lines(terms: Sequence[tuple[str, str]]) -> list[str]:
    """A line for each coefficient and monomial, with the signs in a column."""
    lines: list[str] = []
    for coefficient, monomial in terms:
        sign, size = "-" if coefficient[0] == "-" else "+" if lines else " ", coefficient.removeprefix("-")
        lines.append(f"{sign} {size if not monomial else monomial if size == '1' else f'{size}*{monomial}'}")
    return lines


def exact_polynomial(terms: Terms, frame: Frame) -> tuple[Expr, arb]:
    """A polynomial with short rational coefficients, and a bound on its distance from any in the balls."""
    chosen = {index: _short(ball) for index, ball in terms.items()}
    gaps = rescaled({index: abs(terms[index] - value) for index, value in chosen.items()}, list(map(arb, frame.scales)))
    formula = horner({index: graph.number(value) for index, value in chosen.items()}, displacements(frame))
    return formula, sum(gaps.values(), ZERO).upper()


def _short(ball: arb) -> fmpq:
    """A plainly simple rational in the ball, such as 1/6, or else a decimal very near its midpoint."""
    simple = _simple(ball)
    if simple is not None:
        return simple
    if ball.is_exact():
        return dyadic(ball)
    unit = exact_power(fmpq(10), binary_exponent(ball.rad()) * 30103 // 100000 - 5)
    return (dyadic(ball.mid()) / unit + fmpq(1, 2)).floor() * unit


def _simple(ball: arb) -> fmpq | None:
    if ball.contains(ZERO):
        return fmpq(0) if 1024 * ball.mid().abs_upper() <= ball.rad() else None
    accuracy = min(ball.rel_accuracy_bits(), 96)
    if accuracy < 40 or abs(binary_exponent(ball)) > accuracy:
        return None
    with precision(100):  # the continued fraction of a longer number costs more, and no simple one is missed
        simple = simplest_between(dyadic(ball.lower()), dyadic(ball.upper()))
    plain = simple.p.bit_length() + simple.q.bit_length() < accuracy * 2 // 3
    return simple if plain and ball.overlaps(arb(simple)) else None


def model_text(terms: Terms, frame: Frame, remainder: Interval) -> list[str]:
    """One line for each term and one for the remainder. As printed, they still enclose the function."""
    scales = list(map(arb, frame.scales))
    weights = rescaled(dict.fromkeys(terms, ONE), scales)
    error = remainder.width + sum((terms[index].rad() * weight for index, weight in weights.items()), ZERO)
    share = (error / (1000 * (len(terms) + 1))).upper()  # what rounding one coefficient may cost
    offsets, written, slack = displacements(frame), [], ZERO
    for index in sorted(weights, key=lambda index: (sum(index), [-k for k in index])):
        ball, weight = terms[index], weights[index]
        if ball.rad() * weight > share and ball.rel_accuracy_bits() < 30 and remainder.width < error / 2:
            text = str(around(ball))
        else:
            text, value = _figures(ball, share / weight)
            slack += abs(ball - value) * weight
        if text != "0":
            written.append((text, monomial_text(offsets, index)))
    return sum_lines([*written, (f"{remainder + symmetric(slack):.4}", "")])


def _figures(ball: arb, allowance: arb) -> tuple[str, arb]:
    """Short text for a coefficient that is within about `allowance` of it, and the value of that text."""
    simple = _simple(ball)
    if simple is not None:
        return exact_text(simple), spanning(simple, simple).ball()
    if ball.contains(ZERO) and ball.abs_upper() <= 4000 * allowance:
        return "0", ZERO
    floor = max(allowance.upper(), ball.rad())
    bits = ball.bits() * 4 if floor.is_zero() else binary_exponent(ball) - binary_exponent(floor)
    text = rounded_text(ball.mid(), max(6, min(bits, 4 * ball.mid().bits() + 64) * 31 // 100 + 2), 0)
    return text, arb(text)

"""A polynomial as a formula, in Horner's form."""

from collections.abc import Mapping, Sequence

from certtm.expr.graph import ONE, ZERO, Expr, add, multiply, power


def horner(terms: Mapping[tuple[int, ...], Expr], variables: Sequence[Expr]) -> Expr:
    """The sum of coefficient·Π variable^exponent."""
    level = {index: value for index, value in terms.items() if value is not ZERO}
    for variable in reversed(variables):
        # Fold the last variable away, taking each polynomial in it from its highest power down.
        partial: dict[tuple[int, ...], tuple[Expr, int]] = {}
        for index in sorted(level, reverse=True):
            total, above = partial.get(index[:-1], (ZERO, index[-1]))
            partial[index[:-1]] = add(level[index], _shifted(total, variable, above - index[-1])), index[-1]
        level = {index: _shifted(total, variable, lowest) for index, (total, lowest) in partial.items()}
    return level.get((), ZERO)


def _shifted(total: Expr, variable: Expr, exponent: int) -> Expr:
    return total if total is ZERO else multiply(power(variable, exponent) if exponent else ONE, total)

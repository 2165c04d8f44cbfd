"""The text of results that have no printed form of their own."""

from collections.abc import Mapping, Sequence

from certtm.arith.digits import exact_text
from certtm.arith.interval import Interval
from certtm.arith.numbers import as_rational
from certtm.arith.precision import precision
from certtm.expr.graph import Expr
from certtm.expr.printing import brief
from certtm.expr.reading import as_expr
from certtm.models.coefficients import displacement, monomial_text, sum_lines
from certtm.series.expansion import Series
from certtm.solvers.bound import Bound
from certtm.solvers.ode import Flow


def series_text(expansion: Series, order: int) -> str:
    """A term on each line: exact if its coefficient is rational, else a ball."""
    offsets = [displacement(name, as_expr(x)) for name, x in expansion.point.items()]
    terms = []
    for powers, ball in expansion.terms(order).items():
        exact = as_rational(expansion.rational(**dict(zip(expansion.names, powers, strict=True))))
        with precision(ball.bits() + 64):
            digits = 17 if expansion.prec is None else expansion.prec * 3 // 10
            rounded = "-" + (-ball).str(digits) if ball < 0 else ball.str(digits)
            if ball.rel_accuracy_bits() < 20:  # Arb would print between(1, 2) as [+/- 2.01]
                rounded = str(Interval(ball))
        terms.append((rounded if exact is None else exact_text(exact), monomial_text(offsets, powers)))
    sizes = " + ".join(f"|{offset}|" for offset in offsets)
    rest = monomial_text(offsets, [order + 1]) if len(offsets) == 1 else f"({sizes})^{order + 1}"
    lines = sum_lines([*terms, *[(f"O({rest or 1})", "")] * bool(offsets)] or [("0", "")])
    return "\n  ".join([f"{brief(expansion.formula)} =", *lines])


def core_line(name: str, found: Bound | None, problem: str | None, precise: bool) -> str:
    name = "".join(character if character.isprintable() else " " for character in name)
    if found is None:
        return f"{name}: no range: {problem}"
    digits = max(found.minimum._telling_digits(), found.maximum._telling_digits())
    return f"{name}: {found.range:.{digits if precise else 8}}" + (f" ({problem})" if problem else "")


def flow_text(flow: Flow, table: Sequence[tuple[Expr, Mapping[str, Interval]]]) -> str:
    if not table:
        return str(flow)
    rows = [[flow.time, *flow.names], *([brief(time), *map(str, state.values())] for time, state in table)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), "", str(flow)])

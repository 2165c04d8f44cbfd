"""From what the user asked to what the engines search, and back."""

from collections.abc import Mapping
from fractions import Fraction

from flint import arb, fmpq

from certtm.arith.budget import Budget
from certtm.arith.digits import exact_text, rounded_text
from certtm.arith.errors import DomainError
from certtm.arith.precision import precision
from certtm.expr.graph import Claim, Expr, Inequality, Op
from certtm.expr.region import Region
from certtm.expr.traversal import postorder, substitute
from certtm.solvers.search.setting import setting_of
from certtm.solvers.surrogate import elementary


class Posed:
    """A region with hypotheses as a `Setting`. Integrals and fixpoints become polynomials, to within `noise`."""

    def __init__(self, region: Region, given: Claim, bits: int, noise: fmpq, budget: Budget) -> None:
        self._region, self._bits, self._noise, self._budget = region, bits, noise, budget
        self.noisy = False  # whether less noise might give a sharper answer
        parts = [
            Inequality(self._elementary(i.lesser), self._elementary(i.greater), i.strict) for i in given.inequalities
        ]
        self.setting = setting_of(region, Claim(tuple(parts)), bits)

    def formula(self, formula: Expr) -> Expr:
        formula = self._elementary(formula)
        return substitute(formula, self.setting.pinned) if self.setting.pinned else formula

    def located(self, error: DomainError) -> DomainError:
        """The error with a value for every variable in its witness."""
        return DomainError(str(error), self.setting.completed((), ()) | (error.witness or {}))

    def _elementary(self, formula: Expr) -> Expr:
        if formula.elementary:
            return formula
        found = elementary(formula, self._region.outer(self._bits), self._noise, self._budget)
        self.noisy |= any(term.op is Op.NOISE for term in postorder(found))
        return found


def point_text(point: Mapping[str, Fraction]) -> str:
    """Exact where that is short, else rounded."""
    return ", ".join(_coordinate(name, fmpq(x.numerator, x.denominator)) for name, x in point.items())


def _coordinate(name: str, x: fmpq) -> str:
    if x.height_bits() < 4000 and len(text := exact_text(x)) <= 12:
        return f"{name} = {text}"
    with precision(64):
        return f"{name} ≈ {rounded_text(arb(x).mid(), 10, 0)}"

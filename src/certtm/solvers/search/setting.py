"""Where a search looks: a region, cut down by hypotheses."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction

from flint import fmpq

from certtm.arith.box import Box, Point
from certtm.arith.errors import InputError
from certtm.arith.limits import MAX_PRECISION
from certtm.arith.numbers import as_fraction, simplest_between
from certtm.expr.graph import Claim, Expr, Op, node, number, subtract
from certtm.expr.region import Region, bracket
from certtm.expr.traversal import postorder, substitute
from certtm.functions.record import REALS
from certtm.series.zeros import is_exactly_zero
from certtm.solvers.search.algebra import Algebra


class Empty(InputError):
    """No point of the box satisfies the hypotheses."""

    def __init__(self, message: str = "no point of the box satisfies the hypotheses") -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Condition:
    """The formula is defined and positive if `strict`, else defined and not negative."""

    formula: Expr
    strict: bool


@dataclass(frozen=True)
class End:
    """One end of a side: a constant, which is left out if `open`, and rationals just outside and just inside."""

    constant: Expr
    open: bool
    outer: fmpq
    inner: fmpq


@dataclass(frozen=True)
class Setting:
    """Bounds are proved on `outer` and witnesses come from `inner`, where the `conditions` hold.

    `facts` are true at every such point. `pinned` gives the variables that can only be one irrational constant.
    """

    ends: dict[str, tuple[End, End]]
    conditions: tuple[Condition, ...]
    facts: tuple[Condition, ...]
    pinned: dict[Expr, Expr]

    @property
    def outer(self) -> Box:
        return Box(self.ends, [(lo.outer, hi.outer) for lo, hi in self.ends.values()])

    @property
    def inner(self) -> Box:
        return Box(self.ends, [(lo.inner, hi.inner) for lo, hi in self.ends.values()])

    def within(self, names: Collection[str]) -> "Setting":
        """The same for some variables, with the conditions on those alone."""
        kept = tuple(each for each in self.conditions if each.formula.names.issubset(names))
        return replace(self, ends={name: ends for name, ends in self.ends.items() if name in names}, conditions=kept)

    def completed(self, names: Collection[str], point: Point) -> dict[str, Fraction]:
        """A point as users see it, with simple values for the variables that it leaves free."""
        free = {name: simplest_between(lo.inner, hi.inner) for name, (lo, hi) in self.ends.items()}
        return {name: as_fraction(x) for name, x in (free | dict(zip(names, point, strict=True))).items()}


def variable(name: str) -> Expr:
    return node(Op.VARIABLE, (), name)


def partial_terms(formula: Expr) -> list[Expr]:
    """The subterms whose own operation may be undefined, each after those inside it."""
    return [
        term
        for term in postorder(formula)
        if (term.op is Op.DIV and (term.args[1].op is not Op.NUMBER or term.args[1].data == 0))
        or (term.op is Op.CALL and replace(term.data.domain, kink=None) != REALS)
    ]


def setting_of(region: Region, given: Claim, bits: int) -> Setting:
    """Hypotheses that bound one variable become ends. Rationals are within about 2^-bits of a side's width."""
    ends = {name: _side(*side, bits) for name, side in zip(region.names, region.ends, strict=True)}
    pinned = {
        variable(name): lo.constant
        for name, (lo, hi) in ends.items()
        if lo.constant is hi.constant and lo.outer != hi.outer
    }
    facts = [Condition(substitute(subtract(i.greater, i.lesser), pinned), i.strict) for i in given.inequalities]
    conditions = []
    if facts:
        algebra = Algebra(*(fact.formula for fact in facts), *map(variable, ends))
        _check_pairs(facts, algebra)
        conditions = [fact for fact in facts if not _absorbed(fact, ends, algebra)]
    for name, (lo, hi) in ends.items():
        if lo.inner > hi.inner or (lo.outer == hi.outer and (lo.open or hi.open)):
            raise Empty
        gap = (hi.inner - lo.inner) / 2**bits
        ends[name] = replace(lo, inner=lo.inner + gap * int(lo.open)), replace(hi, inner=hi.inner - gap * int(hi.open))
        slack = subtract(variable(name), lo.constant), subtract(hi.constant, variable(name))
        facts += [Condition(s, False) for s, end in zip(slack, (lo, hi), strict=True) if end.inner != end.outer]
    return Setting(ends, tuple(conditions), tuple(facts), pinned)


def _side(lo: Expr, hi: Expr, bits: int) -> tuple[End, End]:
    attempt = bits + 32
    while True:
        (a, b), (c, d) = bracket(lo, attempt), bracket(hi, attempt)
        if lo is hi or (b - a + d - c) * 2**bits <= c - b or attempt > min(16 * bits, MAX_PRECISION):
            break
        attempt *= 2
    if b > c:  # one irrational point, for which a rational next to it stands in as a witness
        if lo is not hi and not _equal(lo, hi):
            raise InputError(f"cannot tell whether {lo} is below {hi}; for a single point, give one number")
        return End(lo, False, a, (a + b) / 2), End(lo, False, b, (a + b) / 2)
    return End(lo, False, a, b), End(hi, False, d, c)


def _equal(a: Expr, b: Expr) -> bool:
    return Algebra(subtract(a, b)).constant(subtract(a, b)) == 0


def _check_pairs(facts: list[Condition], algebra: Algebra) -> None:
    """Raises `Empty` for opposites such as x + y < 1 and x + y >= 1, which no subdivision would separate."""
    for k, first in enumerate(facts):
        value = 0 if is_exactly_zero(first.formula) else algebra.constant(first.formula)
        if value is not None and (value < 0 or (value == 0 and first.strict)):
            raise Empty
        for second in facts[:k]:
            factor, offset = algebra.relation(first.formula, second.formula) or (1, 0)
            if factor < 0 and (offset < 0 or (offset == 0 and (first.strict or second.strict))):
                raise Empty


def _absorbed(fact: Condition, ends: dict[str, tuple[End, End]], algebra: Algebra) -> bool:
    """Whether the hypothesis is a rational bound on one variable, in which case the ends now imply it."""
    if len(fact.formula.names) != 1 or partial_terms(fact.formula):
        return False
    (name,) = fact.formula.names
    relation = algebra.relation(variable(name), fact.formula)
    if relation is None:
        return False
    (factor, limit), (lo, hi) = relation, ends[name]
    old, other, sign = (lo, hi, 1) if factor > 0 else (hi, lo, -1)
    if sign * limit < sign * old.outer:
        return True
    # Next to an irrational end, the rationals do not tell on which side of it the limit is.
    next_to_other = other.inner != other.outer and sign * other.inner <= sign * limit <= sign * other.outer
    if sign * limit < sign * old.inner or next_to_other:
        return False
    new = End(number(limit), fact.strict or (old.open and old.outer == limit), limit, limit)
    ends[name] = (new, hi) if factor > 0 else (lo, new)
    return True

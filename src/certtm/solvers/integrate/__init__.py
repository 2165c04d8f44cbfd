"""Certified integrals over boxes.

`separation` writes an integral as sums and products of smaller ones, and `ends` makes their boxes rational. Each is
a `subdivision` into cells. A `cell` is proved defined by `ranges`, cut at its `kinks`, and integrated by `gauss` or,
where that finds no complex bound, by `taylor`.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from flint import arb, fmpq

from certtm.arith.balls import ONE, ZERO
from certtm.arith.box import Box
from certtm.arith.budget import Budget
from certtm.arith.errors import BudgetError, DomainError, InputError
from certtm.arith.interval import Interval, spanning
from certtm.arith.precision import precision
from certtm.expr.differentiation import without_derivatives
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, node, number
from certtm.expr.printing import brief
from certtm.expr.reading import as_formula, as_tolerance
from certtm.expr.region import Region, as_region
from certtm.expr.traversal import postorder, substitute
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.inner import elementary_forms
from certtm.solvers.integrate.separation import Part, separated
from certtm.solvers.integrate.subdivision import Subdivision
from certtm.solvers.parallel import Workers

__all__ = ["integrate"]

_WORK = 40e6  # with no timeout
_WORK_FOR_DIGITS = 4e6  # with no tolerance either, once `_FEWEST_DIGITS` are known
_FEWEST_DIGITS = 3
_DIGITS = (12, 10, 8, 6)  # by the number of variables that do not separate
_CANCELLATION = 10**6  # with no tolerance, an integral this much smaller than that of |f| counts as zero


def integrate(f: Any, box: Any, tol: Any = None, *, timeout: Any = None, executor: Any = None) -> Interval:
    """An interval that holds the integral of f over the box, and is at most `tol` wide.

    With no tolerance it has about twelve digits in one variable, and fewer in more. A name that the box gives one
    number, not a range, is a parameter. f must be defined on the whole closed box, or `DomainError` is raised.

    >>> import certtm as ct
    >>> area = ct.integrate("sqrt(1 - x^2)", {"x": (0, 1)}, tol="1e-30")
    >>> "pi/4" in area, area.width < 1e-30
    (True, True)
    """
    region = as_region(box)
    formula = as_formula(f, region.names)
    tolerance = None if tol is None else as_tolerance(tol)
    budget = Budget(timeout)
    effort, workers = Effort(budget, _WORK if budget.remaining() == math.inf else math.inf), Workers(executor, budget)
    ranged, parameters = _without_parameters(region, box)
    best: Interval | None = None
    try:
        for plain, inner in elementary_forms(formula, region, _noise(region, tolerance), budget):
            over = Region((*ranged.names, *inner), ranged.ends + ((number(0), number(1)),) * len(inner))
            plain = substitute(plain, parameters)
            integral = _as_part(plain, over, effort, workers)
            try:
                integral.start()
                met = (
                    _narrowed(integral, tolerance)
                    if tolerance is not None
                    else _to_digits(integral, plain, over, effort)
                )
            finally:
                if (value := integral.value) is not None:
                    best = value if best is None else best.intersection(value)
            if best is not None and (met or (tolerance is None and without_derivatives(formula).elementary)):
                return best
        raise BudgetError(_why_not_narrower(formula))
    except BudgetError as error:
        reached = "" if best is None else f" (the integral is in {best:.17})"
        raise BudgetError(f"{error}{reached}", best) from None
    except DomainError as error:
        raise _refusal(error, formula, region) from None


def _without_parameters(region: Region, box: Any) -> tuple[Region, dict[Expr, Expr]]:
    """The sides that were given as ranges, and the values of the other names."""
    given = box.values() if isinstance(box, Mapping) else [()] * len(region.names)
    ranges, parameters = {}, {}
    for name, (lo, hi), side in zip(region.names, region.ends, given, strict=True):
        if lo is hi and not (isinstance(side, tuple | list | Interval) or getattr(side, "ndim", False)):
            parameters[node(Op.VARIABLE, (), name)] = lo
        else:
            ranges[name] = lo, hi
    if not ranges:
        raise InputError('there is no variable to integrate over; give a range, as in {"x": (0, 1)}')
    return Region(tuple(ranges), tuple(ranges.values())), parameters


def _as_part(formula: Expr, region: Region, effort: Effort, workers: Workers) -> Part:
    def whole(operand: Expr, over: Region) -> Part:
        return Subdivision(operand, over, effort, workers)

    # Noise depends on every variable without naming any, so nothing that holds it separates.
    noisy = any(term.op is Op.NOISE for term in postorder(formula))
    return whole(formula, region) if noisy else separated(formula, region, whole)


def _noise(region: Region, tol: fmpq | None) -> fmpq:
    """How closely to approximate inner integrals and fixpoints."""
    return fmpq(1, 10**18) if tol is None else tol / max(_volume(region.outer()), fmpq(1)) / 2**10


def _narrowed(integral: Part, tol: fmpq) -> bool:
    """Whether the tolerance could be met."""
    with precision(64):
        goal = spanning(tol, tol).lo
    integral.narrow(goal)
    return _value(integral).width <= goal


def _to_digits(integral: Part, formula: Expr, region: Region, effort: Effort) -> bool:
    """A few digits first, to learn the size of the answer. The rest are given up if they take too long.

    False means that balls or noise allow no more.
    """
    typical = _typical_mass(formula, region)
    for digits in (_FEWEST_DIGITS, _DIGITS[min(integral.dimension, len(_DIGITS)) - 1]):
        try:
            while True:
                value = _value(integral)
                with precision(64):
                    size = max(value.magnitude, (max(typical, integral.mass()) / _CANCELLATION).upper())
                    if value.width <= size / 10**digits:
                        break
                    goal = (size / 10**digits / 2).lower()
                integral.narrow(goal)
                if _value(integral).width > goal:
                    return False
        except BudgetError:
            if digits == _FEWEST_DIGITS or effort.budget.spent():
                raise
        if effort.limit < math.inf:
            effort.limit = 2 * effort.done + _WORK_FOR_DIGITS
    return True


def _typical_mass(formula: Expr, region: Region) -> arb:
    """A guess of the integral of |f| from a few samples. It sets only the default tolerance."""
    box, sizes, vanishing = region.outer(), [], False
    for k in range(1, 5):
        point = [lo + (hi - lo) * fmpq(k * (23 + 14 * i) % 101, 101) for i, (lo, hi) in enumerate(box.sides)]
        for bits in (128, 2048):
            with precision(bits), suppress(DomainError):
                sample = abs(enclose(formula, Box.at(box.names, point).intervals()))
                if sample.lo > 0 or sample.hi.is_zero():
                    sizes.append(sample.lo)
                    break
                vanishing = bits > 128
    with precision(64):
        # Where all that is seen is rounding, as in sin² + cos² - 1, the tolerance has to be an absolute one.
        size = max(sizes, default=ZERO)
        return (arb(_volume(box)) * (ONE if vanishing and size.is_zero() else size)).lower()


def _volume(box: Box) -> fmpq:
    return math.prod((hi - lo for lo, hi in box.sides if lo < hi), start=fmpq(1))


def _value(integral: Part) -> Interval:
    if integral.value is None:
        raise BudgetError("the integral has no enclosure yet")
    return integral.value


def _why_not_narrower(formula: Expr) -> str:
    cause = "the balls in the formula or the box are too wide"
    if not formula.elementary:
        cause = "an inner integral or fixpoint cannot be modelled closely enough on this box"
    return f"{cause} for this tolerance; raise the tolerance"


def _refusal(error: DomainError, formula: Expr, region: Region) -> DomainError:
    """With a witness in every variable, though the fault was found in a factor that has only some."""
    box = region.outer()
    witness = (
        None
        if error.witness is None
        else {name: error.witness.get(name, x) for name, x in box.named(box.midpoint()).items()}
    )
    message = (
        f"cannot integrate {brief(formula)}: {error}. The integrand must be defined on the whole closed box, "
        "so an improper integral is refused even if it converges"
    )
    return DomainError(message, witness)

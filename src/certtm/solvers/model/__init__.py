"""`model`: a polynomial with a proven error."""

from functools import partial
from typing import Any

from certtm.arith.budget import Budget
from certtm.arith.errors import InputError
from certtm.arith.limits import check_order, check_precision, check_terms
from certtm.arith.precision import DEFAULT_PRECISION
from certtm.expr.differentiation import without_derivatives
from certtm.expr.reading import as_formula, as_tolerance
from certtm.expr.region import as_centre, as_region, short_midpoints
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.taylor_model import TaylorModel
from certtm.series.domain import ErrorDomain
from certtm.series.expansion import Series
from certtm.solvers.local import Expander
from certtm.solvers.model.cells import starts
from certtm.solvers.model.pinched import PinchedModels, lends_to, point_in
from certtm.solvers.model.sharp import sharp_model
from certtm.solvers.model.tolerance import bits_to_meet, likely_order, to_tolerance


def model(
    f: Any,
    box: Any,
    order: int | None = None,
    tol: Any = None,
    center: Any = None,
    prec: int | None = None,
    errors: ErrorDomain[Any] | None = None,
    *,
    timeout: float | None = None,
) -> TaylorModel:
    """The Taylor polynomial of f about `center`, with a remainder that holds f's distance from it on the box.

    Give the `order`, or a `tol` for the width of the error, or both for a least order. With `errors`, an error
    domain, the error is pinched at the centre; without, it is as sharp as can be.

    >>> model("exp(x)", {"x": (-1, 1)}, order=2)
    Taylor model of order 2 on x in [-1, 1]:
        1
      + x
      + 0.5*x^2
      + [-0.1322, 0.2183]
    """
    budget, region = Budget(timeout), as_region(box)
    if not region.names:
        raise InputError('a model needs a box with a variable, such as {"x": (0, 1)}')
    expansion = f if isinstance(f, Series) else None
    formula = as_formula(f if expansion is None else expansion.formula, region.names)
    tolerance = None if tol is None else as_tolerance(tol)
    if order is None:
        order = affordable_order(len(region.names), 10, 1000) if tolerance is None else 0
    order = check_order(order)
    check_terms(len(region.names), order)
    least = check_precision(prec) if prec is not None else None if expansion is None else expansion.prec

    outer = region.outer(max(least or 0, DEFAULT_PRECISION))
    if expansion is not None and center is None:
        center = point_in(expansion, outer)
    frame = Frame(outer, as_centre(center, outer, short_midpoints(region, outer) | starts(formula)))
    if expansion is not None and not lends_to(expansion, frame, least):
        expansion = None

    if tolerance is not None:
        least = max(least or 0, bits_to_meet(tolerance))
    if errors is not None:
        pinched = PinchedModels(formula, frame, errors, least, expansion, budget)
        return pinched(order) if tolerance is None else to_tolerance(pinched, frame, order, tolerance, budget)
    expander = Expander(without_derivatives(formula), budget, None if formula.elementary else expansion)
    sharp = partial(sharp_model, expander, frame, least=least, budget=budget)
    if tolerance is None:
        return sharp(order)
    return to_tolerance(sharp, frame, max(order, likely_order(expander, frame, tolerance, budget)), tolerance, budget)

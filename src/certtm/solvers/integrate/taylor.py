"""The mean of a formula on a cell by a Taylor model: for removable points, noise, and what has no complex bound."""

import math

from flint import arb

from certtm.arith.balls import ZERO, binary_exponent
from certtm.arith.box import Box
from certtm.arith.interval import Interval, around, symmetric
from certtm.expr.graph import Expr
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.unit_model import UnitModel
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import terms_of
from certtm.solvers.local import Expander

_FLOAT_BITS = 44  # what the float64 kernel can be relied on to keep


def mean(formula: Expr, box: Box, error: arb, effort: Effort) -> Interval:
    """An enclosure, which is within about `error` if the models converge fast enough for that."""
    expander, frame, dimension = Expander(formula), Frame(box), len(box)

    def model_at(order: int, floats: bool) -> UnitModel:
        terms = math.comb(order + dimension, order)
        size = terms * (2 if dimension == 1 else 0.3 if floats else 3 * order)
        effort.spend(200 + len(terms_of(formula)) * (40 + size))
        return expander(frame, order, floats)

    order = 8 if dimension == 1 else 4 if dimension <= 4 else 2
    best = model_at(order, True)
    for _ in range(2):
        # The remainder is compared with the terms that vary, to guess how many bits each further order gains.
        motion = binary_exponent(best.with_constant(ZERO).polynomial.norm())
        left, needed = binary_exponent(best.radius + best.polynomial.blur()), binary_exponent(error) - 1
        rate = (motion - left) / order if abs(motion) < 2**40 and abs(left) < 2**40 else 0
        if left <= needed or rate < 0.5 or (best.contact == 0 and dimension > 1 and rate < 1):
            break
        floats = binary_exponent(best.polynomial.norm()) - needed < _FLOAT_BITS
        order += math.ceil(min(left - needed, 10**6) / rate) + 2
        if order > affordable_order(dimension, 400, 5000 if floats else 600):
            break
        model = model_at(order, floats)
        if not 2 * (model.radius + model.polynomial.blur()) < best.radius + best.polynomial.blur():
            break
        best = model
    return _mean_of(best)


def _mean_of(model: UnitModel) -> Interval:
    """On [-1, 1] the mean of uᵏ is 1/(k + 1) if k is even, and 0 if not."""
    terms = model.polynomial.terms().items()
    even = (value / math.prod(k + 1 for k in index) for index, value in terms if not any(k % 2 for k in index))
    return around(sum(even, ZERO)) + symmetric(model.radius)

"""The zeros of a switch that cannot be solved in closed form, inside a thin strip around a polynomial graph."""

from flint import arb

from certtm.arith.balls import binary_exponent
from certtm.arith.box import Box
from certtm.arith.errors import Undecided
from certtm.arith.interval import symmetric
from certtm.arith.numbers import dyadic
from certtm.expr import graph
from certtm.expr.differentiation import partial
from certtm.expr.evaluation import enclose
from certtm.expr.graph import Expr, Op, number
from certtm.expr.horner import horner
from certtm.expr.traversal import substitute
from certtm.models.frame import Frame
from certtm.models.kernels import affordable_order
from certtm.models.unit_model import UnitModel
from certtm.solvers.integrate.crossings import Crossing
from certtm.solvers.integrate.effort import Effort
from certtm.solvers.integrate.ranges import terms_of
from certtm.solvers.integrate.zeros import strict_sign
from certtm.solvers.local import Expander


def strip(g: Expr, box: Box, share: arb, effort: Effort) -> Crossing:
    """A crossing whose margin is at most this share of the side. Raises `Undecided` on too wide a cell."""
    sides = box.intervals()
    effort.spend(50 * len(g.names) * len(terms_of(g)))
    slopes = {name: enclose(partial(g, name), sides) for name in sorted(g.names)}
    name = max(slopes, key=lambda name: (abs(slopes[name]).lo * sides[name].width).mid())
    y, slope, (lo, hi) = graph.node(Op.VARIABLE, (), name), partial(g, name), box.sides[box.names.index(name)]
    strict_sign(slopes[name])
    others = sorted(g.names - {name})
    frame = Frame(Box(others, [box.sides[box.names.index(other)] for other in others]))
    bits = max(0, -binary_exponent(share))

    def model(formula: Expr, root: Expr, order: int) -> UnitModel:
        formula = substitute(formula, {y: root})
        effort.spend(300 + len(terms_of(formula)) * (30 + order ** len(others)))
        return Expander(formula)(frame, order, floats=bits < 36)

    # Newton's method on series doubles the number of correct terms. Nothing rests on its being right.
    order = affordable_order(len(others), 4 + bits // 2, 45)
    root = number((lo + hi) / 2)
    for step in (0, 0, 0, *(order >> k for k in (2, 1, 0))):
        graph_model = model(y - g / slope, root, step)
        root = _as_formula(graph_model, frame)
    # By the mean value theorem, g has a zero within |g(root)|/min|slope| of the root, and none elsewhere.
    allowed = (share.min(arb(1) / 8) * arb(hi - lo)).lower()
    sides[name] = sides[name].hull(model(y, root, order).range() + symmetric(allowed))
    enclose(g, sides)
    rate = enclose(slope, sides)
    sign = strict_sign(rate)
    if not model(g, root, order + 2).range().magnitude / abs(rate).lo < allowed:
        raise Undecided("the zeros of a switch are too far from a polynomial")
    return Crossing(y, root, sign, None, dyadic(allowed))


def _as_formula(model: UnitModel, frame: Frame) -> Expr:
    """The midpoints of the polynomial."""
    parts = zip(frame.box.names, frame.centre, frame.scales, strict=True)
    units = [(graph.node(Op.VARIABLE, (), name) - number(c)) / number(s) for name, c, s in parts]
    terms = model.polynomial.terms().items()
    return horner(
        {index: number(dyadic(c.mid())) for index, c in terms if abs(binary_exponent(c.mid())) < 10_000}, units
    )

"""The sieve with no witness, since a good one would hide a cell that was wrongly dropped."""

import pytest
from flint import arb

import certtm as ct
from certtm.expr.reading import as_claim
from certtm.expr.region import as_region
from certtm.solvers.search.problem import Aim, Incumbent, Problem
from certtm.solvers.search.setting import setting_of
from certtm.solvers.search.sieve import Sieve
from tests.oracle import real, value

SQUARE = {"x": (-1, 1), "y": (-1, 1)}


class Blind(Incumbent):
    def offer(self, point, aim, known=None):
        return None


@pytest.mark.parametrize(
    ("f", "box", "hypotheses", "least"),
    [
        ("x*exp(y)", {"x": ("0.1", 1), "y": ("-pi", "1/3")}, [], "0.1*exp(-pi)"),  # it falls at the region's own faces
        ("-x*exp(y)", {"x": (0, "0.1"), "y": (0, "pi/3")}, [], "-0.1*exp(pi/3)"),
        ("x + y", {"x": (0, 1), "y": (0, 1)}, ["x*y <= 0"], "0"),  # a hypothesis with no room to spare
        ("abs(x) + abs(y - 0.5)", SQUARE, [], "0"),  # it falls up to a kink from both sides
        ("max(x, -2*x) + y^2", SQUARE, [], "0"),
        ("x + y", SQUARE, ["x^3 >= 0", "y^3 >= 1/8"], "0.5"),  # it falls up to the boundary of a hypothesis
        ("x + y", SQUARE, ["x^2 + y^2 <= 1"], "-sqrt(2)"),
        ("x^2 + y^2", SQUARE, ["x^2 + y^2 <= 0"], "0"),
        ("x^2 + y^2", SQUARE, ["x + 2*y >= 0.7"], "0.49/5"),
        ("-x - 2*y", SQUARE, ["x + y <= 0.3"], "-1.3"),
        ("x + y", SQUARE, ["sqrt(x - 0.25) + y^2 >= -1"], "-0.75"),  # or up to the edge of its domain
        ("x*y + x^2 - x^4", SQUARE, ["x*y > -0.1", "abs(x) <= 0.9"], "-0.1 + 0.01 - 0.0001"),
    ],
)
def test_the_least_value_survives(f, box, hypotheses, least):
    problem = Problem(ct.parse(f), setting_of(as_region(box), as_claim(hypotheses, box), 100))
    sieve, best, aim = Sieve(problem), Blind(problem, 1), Aim(level=arb(float(value(least)) + 1e-3))
    for _ in range(12):
        if sieve.pending(best, aim):
            sieve.advance(best, aim)
        assert real(sieve.lower) <= value(least)
    assert real(sieve.lower) > value(least) - 1e-3

import pytest
from flint import fmpq

import certtm as ct
from certtm.expr.region import as_region
from certtm.solvers.local import Expander
from certtm.solvers.surrogate import elementary


def noise(text, lo, hi):
    return elementary(ct.parse(text), as_region({"x": (lo, hi)}).outer(), fmpq(1, 10**10)).args[1].data


@pytest.mark.parametrize(
    ("text", "reach"), [("fixpoint(s = integral(c, x), c = 1 - integral(s, x))", 40), ("integral(exp(-x^2), x)", 6)]
)
def test_an_entire_function_meets_the_tolerance_though_its_terms_grow_at_first(text, reach):
    assert noise(text, -reach, reach).width <= 1e-10


def test_a_divergent_series_is_given_up_at_a_low_order(monkeypatch):
    orders, expand = [], Expander.__call__
    monkeypatch.setattr(Expander, "__call__", lambda *args: orders.append(args[2]) or expand(*args))
    assert noise("integral(1/(1 + x^2), x)", -2, 2).width > 1
    assert max(orders) <= 90

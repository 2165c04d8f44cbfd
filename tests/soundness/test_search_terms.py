"""Inputs on which one check of the search is all that stands between it and a false theorem."""

import pytest
from flint import arb

import certtm as ct
from certtm.arith.precision import precision
from certtm.expr.reading import as_claim
from certtm.expr.region import as_region
from certtm.solvers.search import decision
from certtm.solvers.search.cells import Cells
from certtm.solvers.search.local_bound import estimate
from certtm.solvers.search.problem import INFINITY, Aim, Incumbent, Problem
from certtm.solvers.search.setting import setting_of


def problem(f, box, given=()):
    region = as_region(box)
    return Problem(ct.parse(f), setting_of(region, as_claim(given, region.names), 128))


def test_the_remainder_of_a_hypothesis_counts_in_a_cells_bound():
    """To order 2 the hypothesis says x >= 1/2, but it also holds at x = -1."""
    posed = problem("x", {"x": (-1, 1)}, "x + 2*x^4 >= 1/2")
    with precision(128):
        found = estimate(posed, 1, posed.outer, list(posed.conditions), 2, 128, INFINITY, arb(1e-3))
    assert -3 < found.lower <= -1


def test_a_hypothesis_that_holds_at_one_point_is_not_vacuous():
    assert not ct.prove("x > 1/2", {"x": (0, 1)}, given="(x - 1/3)^2 <= 0", timeout=2).proved


def test_cells_on_which_a_worker_is_stuck_come_back():
    posed = problem("1/(x^2 - 2)^2", {"x": (1, 2)})
    cells, best, aim = Cells(posed), Incumbent(posed, 1), Aim(arb(1))
    (share,) = cells.deal(best, aim, 1)
    while share.pending(best, aim):
        share.advance(best, aim)
    cells.absorb(share)
    assert cells.lower == -INFINITY


def test_a_claim_that_is_true_by_its_form_must_still_be_defined(monkeypatch):
    """With no work allowed, the search for a fault ends undecided, and so must the proof."""
    run = decision._run
    monkeypatch.setattr(decision, "_run", lambda search, aim, means, work: run(search, aim, means, -1))
    assert ct.prove("(1/(x^2 - 2))^2 >= 0", {"x": (1, 2)}).status == "unknown"


def test_an_argument_is_not_taken_to_stay_in_its_domain_for_want_of_a_counterexample():
    with pytest.raises((ct.DomainError, ct.BudgetError)):
        ct.bound(ct.sqrt(ct.variable("x") + arb(0, 1e-9)), {"x": (0, 1)}, tol=1, timeout=5)


@pytest.mark.parametrize("side", [(-2, 0), (0, 2)])
def test_both_sides_of_an_absolute_value_count(side):
    assert ct.prove("abs(x) <= 1", {"x": side}).status == "refuted"

"""Faults in the search behind `bound` and `prove`."""

from verification.mutants.mutant import Mutant

MUTANTS = [
    Mutant(
        "float intervals not rounded outward",
        "solvers/search/batch.py",
        "np.nextafter(x, _AWAY[x.ndim], out=x, where=x != 0)",
        "pass",
        "tests/solvers/search/test_batch.py::test_ring_operations",
    ),
    Mutant(
        "the float sieve blind to an open domain's edge",
        "solvers/search/batch.py",
        "np.less if domain.closed else np.less_equal",
        "np.less",
        "tests/solvers/search/test_batch.py::test_functions_enclose_and_doubt_their_domains[atanh]",
    ),
    Mutant(
        "a model's remainder dropped from a cell's bound",
        "solvers/search/local_bound.py",
        "(lower - model.radius).lower()",
        "lower",
        "tests/solvers/search/test_exact.py::test_a_cells_bound_counts_the_remainder_and_the_hypothesis",
    ),
    Mutant(
        "a hypothesis's remainder dropped from a Lagrangian",
        "solvers/search/local_bound.py",
        "g.scaled(-weight)",
        "UnitModel(g.polynomial, sides=g.sides).scaled(-weight)",
        "tests/soundness/test_search_terms.py::test_the_remainder_of_a_hypothesis_counts_in_a_cells_bound",
    ),
    Mutant(
        "a cell dropped where a hypothesis just holds",
        "solvers/search/cells.py",
        "values.hi < 0 or (each.strict and values.hi <= 0)",
        "values.hi <= 0",
        "tests/soundness/test_search_terms.py::test_a_hypothesis_that_holds_at_one_point_is_not_vacuous",
    ),
    Mutant(
        "a cell on the boundary dropped as monotone",
        "solvers/search/screening.py",
        " & (cells[0] > core[0])",
        "",
        "tests/solvers/test_bound.py::test_known_extremes",
    ),
    Mutant(
        "a witness taken from outside an irrational end",
        "solvers/search/setting.py",
        "End(hi, False, d, c)",
        "End(hi, False, d, d)",
        "tests/solvers/test_prove.py::test_a_touching_claim_is_proved_and_the_least_push_refutes_it",
    ),
    Mutant(
        "a worker's stuck cells lost",
        "solvers/search/cells.py",
        "        self._stuck += share._stuck\n",
        "",
        "tests/soundness/test_search_terms.py::test_cells_on_which_a_worker_is_stuck_come_back",
    ),
    Mutant(
        "a strict claim proved where it touches",
        "solvers/search/touching.py",
        "if self._strict and not self._excluded(name, contact):",
        "if False:",
        "tests/solvers/search/test_exact.py::test_a_contact_closes_a_cell_only_if_the_claim_holds_on_all_of_it",
    ),
    Mutant(
        "a touching claim checked on one side only",
        "solvers/search/touching.py",
        "return all(\n                    _sign_after_zero",
        "return any(\n                    _sign_after_zero",
        "tests/solvers/search/test_exact.py::test_a_contact_closes_a_cell_only_if_the_claim_holds_on_all_of_it",
    ),
    Mutant(
        "the higher terms dropped from a bowl",
        "solvers/search/touching.py",
        "value - rest if i == j",
        "value if i == j",
        "tests/solvers/search/test_exact.py::test_a_contact_closes_a_cell_only_if_the_claim_holds_on_all_of_it",
    ),
    Mutant(
        "an identity proved where the formula is undefined",
        "solvers/search/decision.py",
        " if defined.holds else None",
        "",
        "tests/soundness/test_search_terms.py::test_a_claim_that_is_true_by_its_form_must_still_be_defined",
    ),
    Mutant(
        "an argument clamped without proof",
        "solvers/search/decision.py",
        "        if decision.holds:\n            confined",
        "        if True:\n            confined",
        "tests/soundness/test_search_terms.py::test_an_argument_is_not_taken_to_stay_in_its_domain_for_want_of_a_counterexample",
    ),
    Mutant(
        "one side of an absolute value forgotten",
        "solvers/prove.py",
        "[(-low.args[0], high), (low.args[0], high)]",
        "[(low.args[0], high)]",
        "tests/soundness/test_search_terms.py::test_both_sides_of_an_absolute_value_count",
    ),
]

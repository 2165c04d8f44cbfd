"""Faults in FPCore, Coq and JSON."""

from verification.mutants.mutant import Mutant

MUTANTS = [
    Mutant(
        "the boundary of an else branch lost",
        "formats/fpcore/cases.py",
        "Inequality(greater, lesser, not strict)",
        "Inequality(greater, lesser, True)",
        "tests/soundness/test_fpcore_terms.py::test_an_else_branch_that_is_taken_at_one_point_counts",
    ),
    Mutant(
        "a test's domain not checked",
        "formats/fpcore/joining.py",
        "        self._check_tests(pieces)\n",
        "",
        "tests/formats/test_fpcore.py::test_an_undefined_value_or_test_is_reported",
    ),
    Mutant(
        "the joined minimum taken from one piece",
        "formats/fpcore/joining.py",
        "min(a.minimum.lo, b.minimum.lo)",
        "lowest.minimum.lo",
        "tests/soundness/test_fpcore_terms.py::test_a_joined_extreme_may_lie_in_the_piece_with_the_worse_witness",
    ),
    Mutant(
        "a falling term taken as never negative",
        "formats/fpcore/sides.py",
        "never_negative and weight > 0",
        "never_negative",
        "tests/soundness/test_fpcore_terms.py::test_a_square_that_is_subtracted_bounds_nothing_until_it_is_bounded",
    ),
    Mutant(
        "a strict hypothesis invented in a lemma",
        "formats/coq/lemma.py",
        "{text_of(lo)} <= {word} <= {text_of(hi)} ->",
        "{text_of(lo)} < {word} <= {text_of(hi)} ->",
        "tests/formats/test_coq.py::test_the_statement_is_the_claim",
    ),
    Mutant(
        "brackets lost on the right of a minus",
        "formats/coq/terms.py",
        "else binding + 1)",
        "else binding)",
        "tests/formats/test_coq.py::test_the_statement_is_the_claim",
    ),
    Mutant(
        "a lemma written for an unproved claim",
        "formats/coq/__init__.py",
        "elif not result.proved:",
        "elif False:",
        "tests/formats/test_coq.py::test_refusals_give_the_reason",
    ),
    Mutant(
        "a stored ball read without its radius",
        "formats/json/parts.py",
        '*pack(parts["rad"])[:2]',
        "0, 0",
        "tests/formats/test_json.py::test_the_round_trip_loses_nothing",
    ),
    Mutant(
        "a stored number written as a float",
        "formats/json/parts.py",
        "mantissa, exponent = point.man_exp()",
        "mantissa, exponent = arb(float(point)).man_exp()",
        "tests/formats/test_json.py::test_the_round_trip_loses_nothing",
    ),
]

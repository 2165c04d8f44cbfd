"""The planted faults still fit the source and the tests."""

import re

import pytest

from verification.checks import CHECKS
from verification.mutants.catalogue import MUTANTS
from verification.mutants.mutant import ROOT


@pytest.mark.parametrize("mutant", MUTANTS, ids=lambda mutant: mutant.name)
def test_a_pattern_matches_once_and_its_test_exists(mutant):
    package = ROOT / "src" / "certtm"
    assert mutant.planted(package) != (package / mutant.file).read_text(encoding="utf-8")
    path, function, parameter = re.fullmatch(r"(.+)::(\w+)(?:\[(.*)\])?", mutant.test).groups()
    assert f"def {function}(" in (ROOT / path).read_text(encoding="utf-8")
    assert function != "test_check" or parameter in CHECKS

"""A pytest plugin that writes down which certtm was imported, and how each test ended."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import Phase, settings

import certtm
import verification.harness  # noqa: F401 (it makes a seed mean the same examples as in `make test`)

_found = {"package": str(Path(certtm.__file__).resolve().parent), "passed": 0, "wrong": [], "other": []}


@pytest.hookimpl(trylast=True)
def pytest_configure():
    """Any failing example will do, so none is reduced."""
    settings.register_profile("unreduced", settings(), phases=[Phase.explicit, Phase.generate])
    settings.load_profile("unreduced")


def pytest_runtest_makereport(item, call):
    if call.excinfo is None:
        _found["passed"] += call.when == "call"
    elif not call.excinfo.errisinstance(pytest.skip.Exception):
        wrong = call.when == "call" and _is_wrong_result(call.excinfo.value)
        _found["wrong" if wrong else "other"].append(f"{item.nodeid} ({call.excinfo.typename})")


def _is_wrong_result(error):
    """A failed assertion, or a refusal that did not come. A crash, a hang or a new refusal does not count."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_wrong_result, error.exceptions))
    return isinstance(error, AssertionError | pytest.fail.Exception)


def pytest_sessionfinish():
    Path(os.environ["MUTANT_REPORT"]).write_text(json.dumps(_found), encoding="utf-8")

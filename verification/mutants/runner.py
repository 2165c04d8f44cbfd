"""Running tests against a copy of the source. The checkout itself is never changed."""

import compileall
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import cache_from_source
from pathlib import Path

from verification.mutants.mutant import ROOT

_SECONDS = 600
_QUICK_START = {"OPENBLAS_NUM_THREADS": "1", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}


class Inconclusive(Exception):
    """The tests neither passed nor found a wrong result."""


def clean_copy(folder: Path) -> Path:
    """A compiled copy of the package, so that all the faults are planted in one version of it."""
    package = folder / "certtm"
    shutil.copytree(ROOT / "src" / "certtm", package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(package, quiet=1)
    return package


def failures(clean: Path, tests: list[str], mutant=None) -> list[str]:
    """The tests that find a wrong result, with the fault planted or with none."""
    with tempfile.TemporaryDirectory(prefix="certtm-mutant-") as folder:
        package, report = Path(folder).resolve() / "certtm", Path(folder) / "report.json"
        shutil.copytree(clean, package)
        if mutant is not None:
            (package / mutant.file).write_text(mutant.planted(clean), encoding="utf-8")
            Path(cache_from_source(str(package / mutant.file))).unlink(missing_ok=True)
        settings = {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)]), "MUTANT_REPORT": str(report)}
        command = [sys.executable, "-m", "pytest", "-p", "verification.mutants.witness", "-p", "no:cacheprovider"]
        try:
            done = subprocess.run(
                [*command, "-q", "--tb=line", "--assert=plain", *tests],
                cwd=ROOT,
                env=os.environ | settings | _QUICK_START,
                capture_output=True,
                text=True,
                timeout=_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise Inconclusive(f"the tests did not end in {_SECONDS} s") from None
        found = json.loads(report.read_text(encoding="utf-8")) if report.exists() else None
    if found is None or done.returncode not in (0, 1):
        raise Inconclusive(f"pytest could not run: {(done.stdout + done.stderr)[-1000:]}")
    if found["package"] != str(package):
        raise Inconclusive(f"the tests imported {found['package']}, not the copy")
    if not found["wrong"] and (found["other"] or not found["passed"]):
        raise Inconclusive(
            f"no assertion failed, but: {', '.join(found['other']) or done.stdout[-1000:] or 'no test ran'}"
        )
    return found["wrong"]

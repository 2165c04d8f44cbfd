"""Plants each soundness fault in a copy of the source, and fails unless the tests catch every one."""

import argparse
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from verification.mutants.catalogue import MUTANTS
from verification.mutants.runner import Inconclusive, clean_copy, failures


def outcome(clean, mutant):
    try:
        return "caught" if failures(clean, [mutant.test], mutant) else "SURVIVED"
    except Inconclusive as error:
        return f"INCONCLUSIVE ({error})"


def main():
    parser = argparse.ArgumentParser(prog="python -m verification.mutants", description=__doc__)
    parser.add_argument("--only", default="", help="the faults whose name or file contains this")
    parser.add_argument("--jobs", type=int, default=1, help="faults tried at once")
    options = parser.parse_args()
    mutants = [mutant for mutant in MUTANTS if options.only in mutant.name or options.only in mutant.file]
    if not mutants or options.jobs < 1:
        parser.error("--jobs must be positive, and --only must match a fault")
    with tempfile.TemporaryDirectory(prefix="certtm-clean-") as folder:
        clean = clean_copy(Path(folder))
        try:
            for mutant in mutants:
                mutant.planted(clean)
            if failed := failures(clean, sorted({mutant.test for mutant in mutants})):
                return f"with no fault planted, these tests fail: {', '.join(failed)}"
        except (ValueError, Inconclusive) as error:
            return f"with no fault planted: {error}"
        print("| file | planted fault | outcome |\n|---|---|---|", flush=True)
        caught = 0
        with ThreadPoolExecutor(options.jobs) as pool:
            for mutant, found in zip(mutants, pool.map(partial(outcome, clean), mutants), strict=True):
                print(f"| {mutant.file} | {mutant.name} | {found} |", flush=True)
                caught += found == "caught"
    print(f"\n{caught} of {len(mutants)} planted faults were caught")
    return int(caught < len(mutants))


if __name__ == "__main__":
    sys.exit(main())

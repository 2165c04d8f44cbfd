"""The long run: every check on many distinct examples. It fails on a fault, or if a check is refused too often."""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from verification.checks import CHECKS
from verification.harness import Tally, run

_BATCH = 1000
_MOST_FAULTS = 3  # after which a check stops


def tally_of(name, share, seed):
    """Batches from new seeds, until the check has had its share of distinct examples."""
    check, total = CHECKS[name], Tally()
    goal = math.ceil(check.long * share)
    for batch in range(10 + 10 * goal // _BATCH):
        missing = goal - len(total.examples)
        if missing <= 0 or len(total.faults) >= _MOST_FAULTS:
            break
        # Hypothesis starts each batch with its simplest examples, so a small batch would bring little that is new.
        total.add(run(check, min(missing + missing // 4 + 20, _BATCH), f"{seed} {name} {batch}", total.examples))
    return total


def main():
    parser = argparse.ArgumentParser(prog="python -m verification.long", description=__doc__)
    parser.add_argument("--examples", type=int, default=100_000, help="at least so many in all (default 100,000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    parser.add_argument("--only", default="", help="the checks whose name contains this, each with its usual share")
    parser.add_argument("--refusals", type=int, default=0, metavar="N", help="show N refused examples of each check")
    options = parser.parse_args()
    names = [name for name in CHECKS if options.only in name]
    if not names or options.examples < 1 or options.jobs < 1:
        parser.error(f"--examples and --jobs must be positive, and --only part of one of: {'; '.join(CHECKS)}")
    work = partial(tally_of, share=options.examples / sum(check.long for check in CHECKS.values()), seed=options.seed)

    print("| check | examples | refused | allowed | faults | CPU s |\n|---|--:|--:|--:|--:|--:|", flush=True)
    total, problems, notes = Tally(), [], []
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, tally in zip(names, pool.map(work, names), strict=True):
            print(_row(name, tally, f"{CHECKS[name].refusals:.0%}"), flush=True)
            total.add(tally)
            for fault in dict.fromkeys(tally.faults):
                print(f"FAULT in {name}:\n{fault}", file=sys.stderr, flush=True)
            if tally.refuses_too_often(CHECKS[name]):
                problems.append(f"TOO MANY REFUSALS in {name}: {tally.refusals_text(max(3, options.refusals))}")
            elif options.refusals and tally.refused:
                notes.append(f"Refusals in {name}: {tally.refusals_text(options.refusals)}")
    print(_row("all", total, ""), *notes, *problems, sep="\n\n")
    return int(bool(problems or total.faults))


def _row(name, tally, allowed):
    count, refused = len(tally.examples), len(tally.refused)
    share = f"{refused:,} ({refused / max(count, 1):.1%})"
    return f"| {name} | {count:,} | {share} | {allowed} | {len(tally.faults)} | {tally.seconds:.0f} |"


if __name__ == "__main__":
    sys.exit(main())

"""Running a check on examples from Hypothesis, and counting what comes of them."""

import hashlib
import signal
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, field

from hypothesis import HealthCheck, Phase, Verbosity, given, seed, settings
from hypothesis.internal.conjecture import providers
from hypothesis.strategies import SearchStrategy

import certtm as ct

TIMEOUT = 4  # seconds for a call that should succeed
BRIEF_TIMEOUT = 0.2  # for one that need not
_SHRINKING_SECONDS = 10
_HANG_SECONDS = 30  # of processor time on one example


# Hypothesis seasons its examples with the constants of whatever local modules are loaded, and has no setting against
# it. A seed would then mean other examples after any edit to certtm, a planted fault included.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


class Refused(Exception):
    """certtm gave no answer, though it raised nothing: a verdict of "unknown", say."""


@dataclass(frozen=True)
class Check:
    """`verify(**case)` returns if all is well, and lets a refusal through. Any other exception is a fault.

    `refusals` is the largest share of cases that may be refused. `short` and `long` are the numbers of examples in
    the short run, and in each 100,000 of the long one.
    """

    name: str
    cases: SearchStrategy
    verify: Callable[..., object]
    refusals: float
    short: int
    long: int


@dataclass
class Tally:
    """Examples are kept as digests, so that none counts twice."""

    examples: set = field(default_factory=set)
    refused: dict = field(default_factory=dict)  # digest: (kind, message, call)
    faults: list = field(default_factory=list)
    seconds: float = 0.0

    def add(self, other):
        self.examples |= other.examples
        self.refused |= other.refused
        self.faults += other.faults
        self.seconds += other.seconds

    def refuses_too_often(self, check):
        """A small sample is allowed one refusal more."""
        return len(self.refused) > check.refusals * len(self.examples) + 1

    def refusals_text(self, most=3):
        kinds = Counter(kind for kind, _, _ in self.refused.values())
        shortest = sorted(self.refused.values(), key=lambda each: len(each[2]))[:most]
        return "\n".join([str(dict(kinds)), *(f"{call}\n  {kind}: {message}" for kind, message, call in shortest)])


def run(check, examples, start, known=frozenset()):
    """Try up to so many examples that are not `known`, from a seed. It stops at the first fault, and reduces it."""
    tally, failed, began = Tally(), {}, time.process_time()
    deadline = []

    @seed(start)
    @settings(
        max_examples=examples,
        database=None,
        deadline=None,
        derandomize=False,
        phases=[phase for phase in settings().phases if phase in (Phase.generate, Phase.shrink)],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        verbosity=Verbosity.quiet,
    )
    @given(check.cases)
    def attempt(case):
        call = f"{check.verify.__name__}({', '.join(f'{key}={part!r}' for key, part in case.items())})"
        digest = hashlib.blake2b(call.encode(), digest_size=8).digest()
        if call not in failed:
            if digest in tally.examples or digest in known or (deadline and time.monotonic() > deadline[0]):
                return
            if not failed:  # the steps of a reduction are not counted
                tally.examples.add(digest)
            try:
                with _watchdog():
                    check.verify(**case)
                return
            except (ct.CerttmError, Refused) as error:
                if not failed:
                    tally.refused[digest] = type(error).__name__, str(error)[:300], call
                return
            except Exception as error:
                failed[call] = str(error) if type(error) is AssertionError else traceback.format_exc(-8)
                deadline.append(time.monotonic() + _SHRINKING_SECONDS)
        raise _Fault(f"{call}\n  {failed[call]}")

    try:
        attempt()
    except _Fault as fault:
        tally.faults.append(str(fault))
    tally.seconds = time.process_time() - began
    return tally


class _Fault(Exception):
    pass


@contextmanager
def _watchdog():
    """Makes a hang a fault, where the platform has the timer for it."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def hung(*_):
        raise TimeoutError(f"no answer after {_HANG_SECONDS} s")

    before = signal.signal(signal.SIGPROF, hung)
    signal.setitimer(signal.ITIMER_PROF, _HANG_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)

"""A progress bar on a terminal, and Ctrl-C as a request to stop with the best result so far."""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from certtm.arith.budget import WATCHER, Watcher

_QUIET_SECONDS = 0.5  # short work shows no bar
_REDRAW_SECONDS = 0.1
_CELLS = 24


class _Bar:
    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next = self._started + _QUIET_SECONDS
        self._shown = False

    def __call__(self, fraction: float, note: str) -> None:
        now = time.monotonic()
        if now < self._next or not sys.stderr.isatty():
            return
        self._next, self._shown = now + _REDRAW_SECONDS, True
        done = min(1.0, max(0.0, fraction))
        line = f"[{'#' * round(_CELLS * done):.<{_CELLS}}] {done:4.0%} {now - self._started:.0f} s  {note}"
        width = _width() - 2  # room for the echo of Ctrl-C, which would otherwise wrap and leave the bar behind
        print(f"\r{line:<{width}.{width}}", end="", file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._shown:
            print(f"\r{'':<{_width()}}\r", end="", file=sys.stderr, flush=True)
            self._shown = False


def _width() -> int:
    """Of the terminal that shows the bar, which standard output may not be."""
    return max(3, (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1)


def clear_progress() -> None:
    """Take the bar off the screen, before anything else is printed."""
    watcher = WATCHER.get()
    if watcher is not None and isinstance(watcher.progress, _Bar):
        watcher.progress.clear()


def interrupted() -> bool:
    watcher = WATCHER.get()
    return watcher is not None and watcher.interrupted


@contextmanager
def watching() -> Iterator[None]:
    """Show the progress of every search inside."""
    token = WATCHER.set(Watcher(_Bar()))
    try:
        yield
    finally:
        clear_progress()
        WATCHER.reset(token)


@contextmanager
def stopping_gently() -> Iterator[None]:
    """Inside, the first Ctrl-C spends every budget; a second one stops at once."""
    watcher = WATCHER.get()
    if watcher is None or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        if watcher.interrupted:
            raise KeyboardInterrupt
        watcher.interrupted = True

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)

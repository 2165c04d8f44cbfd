"""The executor that --jobs or --scheduler asks for."""

import multiprocessing
import signal
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module

from certtm.arith.errors import InputError
from certtm.arith.limits import whole_number

_CONNECT_SECONDS = 5


@contextmanager
def executor_for(jobs: int | None, scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is not None:
        try:
            client = import_module("distributed").Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except ImportError:
            raise InputError("--scheduler needs Dask; install certtm with its dask extra") from None
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
        with client:
            yield client.get_executor(pure=False)
    elif jobs is None or whole_number(jobs, "--jobs", 1, 1024) == 1:
        yield None
    else:
        # Ctrl-C reaches the whole process group, and only the parent should act on it.
        others = set(multiprocessing.active_children())
        pool = ProcessPoolExecutor(jobs, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN))
        try:
            yield pool
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()  # whatever it still holds is no longer wanted
            pool.shutdown(cancel_futures=True)

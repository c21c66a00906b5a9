"""Spread work over the machine's cores, and show how far it has got."""

import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from rezago.errors import UnavailableError

In = TypeVar("In")
Out = TypeVar("Out")

TIMINGS = logging.getLogger("rezago.timings")


def in_parallel(
    work: Callable[[In], Out], items: Iterable[In], workers: int | None, *, in_order: bool = False
) -> Iterator[Out]:
    """Results as they finish, or else `in_order`.

    Workers are fresh processes, since Polars hangs in a forked one.
    """
    if workers == 1:
        yield from map(work, items)
        return
    from joblib import Parallel, delayed

    # The pool replaces a worker whose memory has grown, between two tasks. Nothing is lost by it.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    pool = Parallel(
        n_jobs=workers or -1,
        return_as="generator" if in_order else "generator_unordered",
        batch_size=1,
        max_nbytes=None,
        initializer=_die_with,
        initargs=(os.getpid(),),
    )
    try:
        yield from pool(delayed(work)(item) for item in items)
    except BrokenExecutor:
        raise UnavailableError(
            "A worker process was killed, perhaps for lack of memory. Run again, with fewer "
            "--workers. A dataset's run keeps the fits that were finished."
        ) from None


def _die_with(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def with_progress(items: Iterable[Out], title: str, total: int) -> Iterator[Out]:
    """The items, with a bar on standard error if that is a terminal."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    quiet = not sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=quiet) as bar:
        yield from bar.track(items, total=total, description=title)


@contextmanager
def timed(title: str) -> Iterator[None]:
    """Log how long a stage took, for `--timings`."""
    started = time.perf_counter()
    yield
    TIMINGS.info("%s: %.2f s", title, time.perf_counter() - started)


@contextmanager
def step(title: str) -> Iterator[None]:
    """A timed stage, with a spinner on standard error if that is a terminal."""
    spinner = Console(stderr=True).status(title) if sys.stderr.isatty() else nullcontext()
    with timed(title), spinner:
        yield

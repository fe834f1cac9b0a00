"""The one way in which a random job is cut into chunks and spread over workers.

A job that fits in one chunk is done by the caller, with the caller's generator. A larger
one takes a single draw from that generator, and spawns from it a stream for each chunk.
Chunks depend on the job alone, and results are consumed in order or written in place. So
the draws, and the generator's state afterwards, are the same whatever runs the chunks.
"""

import itertools
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._numerics.loops import slices
from .._numerics.parametrised import Parametrised
from .._typing import Array, Workers
from .checks import whole
from .printing import progress_bar
from .tasks import (
    MAX_PENDING,
    POLL_SECONDS,
    Job,
    Outcome,
    SeededChunks,
    on_executor,
    on_other_processes,
    perform,
)
from .warnings import assess, warn

_Value = TypeVar("_Value")
_Subject = TypeVar("_Subject", bound=Parametrised)

CHUNK = 2**18  # random draws in a chunk: milliseconds of work, 2 MB of result


def run_chunks(
    function: Callable[[np.random.Generator, int], _Value],
    consume: Callable[[slice, _Value], None],
    chunks: Iterable[slice],
    total: int,
    rng: np.random.Generator,
    workers: Workers = 1,
    progress: bool = False,
    in_place: Job | None = None,
) -> None:
    """Run `chunks`, which cover `total` repetitions, and consume each one's result.

    ``function(rng, count)`` performs `count` repetitions, and must pickle. If the workers
    share our memory, ``in_place(rng, chunk)`` is called instead of both it and `consume`,
    and in any order. Each distinct warning is issued once, in the caller's thread.
    """
    if not _shares_memory(workers):
        in_place = None
    job = in_place or partial(_repeat, function)
    seeded = zip(chunks, _streams(rng), strict=False)
    issued: set[str] = set()
    with ExitStack() as stack:
        outcomes = _outcomes(job, seeded, workers, stack, ordered=in_place is None)
        if progress:
            bar = stack.enter_context(progress_bar(total))
        for chunk, value, doubts, _ in outcomes:
            for doubt in doubts:
                if doubt not in issued:
                    issued.add(doubt)
                    warn(doubt)
            if in_place is None:
                consume(chunk, value)
            if progress:
                bar.update(chunk.stop - chunk.start)


def each_element(
    function: Callable[[_Subject, np.random.Generator, int], Array],
    subject: _Subject,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Call a `function` that needs scalar parameters on each element of `subject`."""
    if not subject.shape:
        return function(subject, rng, count)
    parts = [function(subject.take(i), rng, count) for i in subject.elements().flat]
    return np.stack(parts, axis=1)


def is_plain_request(workers: Workers, progress: bool) -> bool:
    """Tell whether `draw_rows` would do a job of one chunk by just calling its function.

    A caller that draws a few values may then make that call itself. Planning the job would
    take as long as doing it.
    """
    return type(workers) is int and workers > 0 and not progress


def draw_rows(
    function: Callable[[np.random.Generator, int], Any],
    shape: tuple[int, ...],
    draws_per_row: float,
    rng: np.random.Generator,
    workers: Workers = 1,
    progress: bool = False,
    unpack: Callable[[Any], Array] = np.asarray,
    fill: Callable[[np.random.Generator, Array], Any] | None = None,
) -> Array:
    """Return an array of `shape` whose rows are ``unpack(function(rng, count))``.

    ``fill(rng, rows)`` must write the same values into contiguous `rows`. It spares a
    copy wherever the workers share our memory. The caller silences NumPy's warnings.
    """
    total = shape[0] if math.prod(shape) else 0
    if total <= CHUNK and total * draws_per_row <= CHUNK:
        # A job this small would spend most of its time on streams and workers.
        if not is_plain_request(workers, progress):
            _thread_count(workers)  # only to refuse a bad one
        if not progress:
            return _draw_directly(function, shape, rng, unpack, fill)
        with progress_bar(total) as bar:
            rows = _draw_directly(function, shape, rng, unpack, fill)
            bar.update(total)
        return rows

    step = max(int(CHUNK / max(draws_per_row, 1)), 1)
    # A lone row may be huge, so it becomes the output instead of being copied.
    lone = total == 1 and not (fill and _shares_memory(workers))
    out = np.empty(0 if lone else shape)

    def store(chunk: slice, result: Any) -> None:
        nonlocal out
        rows = unpack(result).reshape(-1, *shape[1:])
        if lone:
            out = rows
        else:
            out[chunk] = rows

    def in_place(rng: np.random.Generator, chunk: slice) -> None:
        if fill:
            fill(rng, out[chunk])
        else:
            store(chunk, _repeat(function, rng, chunk))

    chunks = slices(total, step)
    run_chunks(function, store, chunks, total, rng, workers, progress, in_place)
    return out


def _draw_directly(
    function: Callable[[np.random.Generator, int], Any],
    shape: tuple[int, ...],
    rng: np.random.Generator,
    unpack: Callable[[Any], Array],
    fill: Callable[[np.random.Generator, Array], Any] | None,
) -> Array:
    """Draw all rows from `rng` itself. As from workers, a repeated warning comes once."""
    if 0 in shape:
        return np.empty(shape)
    if fill is None:
        return unpack(assess(function, rng, shape[0]).reported()).reshape(shape)
    out = np.empty(shape)
    assess(fill, rng, out).reported()
    return out


def _streams(rng: np.random.Generator) -> Iterator[np.random.SeedSequence]:
    """Return an endless supply of independent seeds, spawned from one draw of `rng`."""
    entropy = int.from_bytes(rng.bytes(16))
    return (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in itertools.count())


def _repeat(
    function: Callable[[np.random.Generator, int], _Value],
    rng: np.random.Generator,
    chunk: slice,
) -> _Value:
    return function(rng, chunk.stop - chunk.start)


def _shares_memory(workers: Any) -> bool:
    """Tell whether `workers` is sure to run its tasks in this process, unpickled."""
    return (
        isinstance(workers, int | float | np.number)
        or type(workers) is futures.ThreadPoolExecutor
        or workers is map
    )


def _outcomes(
    job: Job,
    seeded: SeededChunks,
    workers: Any,
    stack: ExitStack,
    ordered: bool,
) -> Iterator[Outcome]:
    """Run the chunks, and return their outcomes, in any order unless `ordered`.

    Closing `stack` abandons what is unfinished.
    """
    if type(workers) is futures.ThreadPoolExecutor:
        calls = (partial(perform, job, *pair) for pair in seeded)
        return on_executor(calls, workers, MAX_PENDING, stack)
    threads = _thread_count(workers)
    if threads is None:
        return on_other_processes(job, seeded, workers, stack)
    if threads == 1:
        return (perform(job, *pair) for pair in seeded)
    pool = futures.ThreadPoolExecutor(threads)
    stack.callback(pool.shutdown, wait=False)
    if not ordered:
        return _on_own_threads(job, seeded, pool, threads, stack)
    calls = (partial(perform, job, *pair) for pair in seeded)
    return on_executor(calls, pool, 2 * threads, stack)


def _on_own_threads(
    job: Job,
    seeded: SeededChunks,
    pool: futures.Executor,
    threads: int,
    stack: ExitStack,
) -> Iterator[Outcome]:
    """Let each thread take its own next chunk: handing them out would slow a fast job."""
    turn, stop = threading.Lock(), threading.Event()
    finished: deque[Outcome] = deque()
    stack.callback(stop.set)

    def work(pair: Any) -> None:
        try:
            while pair and not stop.is_set():
                finished.append(perform(job, *pair))
                with turn:
                    pair = next(seeded, None)
        except BaseException:
            stop.set()
            raise

    firsts = list(itertools.islice(seeded, threads))
    running = {pool.submit(work, pair) for pair in firsts}
    while running:
        done, running = futures.wait(running, POLL_SECONDS, futures.FIRST_EXCEPTION)
        for future in done:
            future.result()
        while finished:
            yield finished.popleft()


def _thread_count(workers: Any) -> int | None:
    """Return how many threads `workers` asks us for, or None if it has its own workers."""
    if workers is map:
        return 1
    if callable(workers) or isinstance(workers, futures.Executor):
        return None
    try:
        if (count := whole("workers", workers, low=-1)) == 0:
            raise ValueError
    except (TypeError, ValueError) as error:
        raise type(error)(
            "workers must be a positive number of threads, -1 for all cores, a "
            f"concurrent.futures.Executor or a map-like callable, got {workers!r}"
        ) from None
    if count > 0:
        return count
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class ForkSafeLock:
    """A module's lock, renewed in a forked child, where its holder's thread does not exist."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        if self._lock.locked():  # unless the holder itself has forked since
            self._lock.release()

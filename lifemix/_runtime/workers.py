"""The one way in which a job is cut into chunks and spread over workers.

Chunks depend on the job alone, each has its own random stream, and results are
consumed in order. So a seed gives the same bits whatever runs the chunks.
"""

import itertools
import math
import numbers
import operator
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .._numerics.blocks import slices
from .._numerics.parametrised import Parametrised
from .._typing import Array, Workers
from .checks import whole

T = TypeVar("T")
P = TypeVar("P", bound=Parametrised)

CHUNK = 2**18  # random draws in a chunk: milliseconds of work, 2 MB of result
_IN_FLIGHT = 64  # chunks given at once to workers whose number we cannot know

# Freeing one large array, never touched, teaches glibc to keep the working memory of a
# chunk. Otherwise it hands it back after every block, and page faults double the time.
np.empty(8 * CHUNK)


def _streams(rng: np.random.Generator) -> Iterator[np.random.SeedSequence]:
    """Return an endless supply of independent seeds, spawned from one draw of `rng`."""
    entropy = int.from_bytes(rng.bytes(16))
    return (np.random.SeedSequence(entropy, spawn_key=(i,)) for i in itertools.count())


def _seeded(function: Callable[..., T], seed: np.random.SeedSequence, *args: Any) -> T:
    """Call ``function(rng, *args)``. A task that is run again draws the same values."""
    with np.errstate(all="ignore"):
        # SFC64 is NumPy's fastest generator, and is safe to seed by spawning.
        return function(np.random.Generator(np.random.SFC64(seed)), *args)


def run_chunks(
    function: Callable[[np.random.Generator, int], T],
    consume: Callable[[slice, T], None],
    chunks: Iterable[slice],
    total: int,
    rng: np.random.Generator,
    workers: Workers = 1,
    progress: bool = False,
    any_order: bool = False,
) -> None:
    """Run `chunks`, which cover `total` repetitions, and consume each one's result.

    ``function(rng, count)`` performs `count` repetitions, and must pickle. If results
    may be consumed in `any_order`, our own threads do that too, which saves a hand-over.
    """
    on_the_spot = any_order and isinstance(workers, numbers.Integral)

    def task(chunk: slice, seed: np.random.SeedSequence) -> Callable[[], Any]:
        call = partial(_seeded, function, seed, chunk.stop - chunk.start)
        return (lambda: consume(chunk, call())) if on_the_spot else call

    tasks = ((c, task(c, seed)) for c, seed in zip(chunks, _streams(rng), strict=False))
    with ExitStack() as stack:
        results = _results(tasks, workers, stack)
        if progress:
            from tqdm.auto import tqdm  # slow to import, and seldom needed

            bar = stack.enter_context(tqdm(total=total, unit_scale=total >= 10_000))
        for chunk, result in results:
            if not on_the_spot:
                consume(chunk, result)
            if progress:
                bar.update(chunk.stop - chunk.start)


def each_element(
    function: Callable[[P, np.random.Generator, int], Array],
    subject: P,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Call a `function` that needs scalar parameters on each element of `subject`."""
    if not subject.shape:
        return function(subject, rng, count)
    parts = [function(subject.take(i), rng, count) for i in subject.elements().flat]
    return np.stack(parts, axis=1)


def draw_rows(
    function: Callable[[np.random.Generator, int], Any],
    shape: tuple[int, ...],
    draws_per_row: float,
    rng: np.random.Generator,
    workers: Workers = 1,
    progress: bool = False,
    unpack: Callable[[Any], Array] = np.asarray,
) -> Array:
    """Return an array of `shape` whose rows are ``unpack(function(rng, count))``."""
    total = shape[0] if math.prod(shape) else 0
    step = max(int(CHUNK / max(draws_per_row, 1)), 1)
    # A lone chunk may be huge, so it becomes the output instead of being copied.
    lone = 0 < total <= step
    out = np.empty(0 if lone else shape)

    def store(chunk: slice, result: Any) -> None:
        nonlocal out
        rows = unpack(result).reshape(-1, *shape[1:])
        if lone:
            out = rows
        else:
            out[chunk] = rows

    chunks = slices(total, step)
    run_chunks(function, store, chunks, total, rng, workers, progress, any_order=True)
    return out


_Tasks = Iterable[tuple[slice, Callable[[], T]]]


def _results(
    tasks: _Tasks[T], workers: Workers, stack: ExitStack
) -> Iterator[tuple[slice, T]]:
    """Return the results in order. Closing `stack` abandons what is unfinished."""
    if isinstance(workers, futures.Executor):
        return _submit(tasks, workers, _IN_FLIGHT, stack)
    if callable(workers):
        return _map(tasks, workers)
    threads = _thread_count(workers)
    if threads == 1:
        return ((chunk, task()) for chunk, task in tasks)
    pool = futures.ThreadPoolExecutor(threads)
    stack.callback(pool.shutdown, wait=False)
    return _submit(tasks, pool, 2 * threads, stack)


def _thread_count(workers: Any) -> int:
    try:
        count = whole("workers", workers, low=-1)
    except (TypeError, ValueError) as error:
        raise type(error)(_bad_workers(workers)) from None
    if count == 0:
        raise ValueError(_bad_workers(workers))
    if count > 0:
        return count
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _bad_workers(workers: Any) -> str:
    return (
        "workers must be a positive number of threads, -1 for all cores, a "
        f"concurrent.futures.Executor or a map-like callable, got {workers!r}"
    )


def _map(tasks: _Tasks[T], mapper: Callable[..., Any]) -> Iterator[tuple[slice, T]]:
    remaining = iter(tasks)
    while batch := list(itertools.islice(remaining, _IN_FLIGHT)):
        chunks, calls = zip(*batch, strict=True)
        yield from zip(chunks, mapper(operator.call, calls), strict=True)


def _submit(
    tasks: _Tasks[T], executor: futures.Executor, window: int, stack: ExitStack
) -> Iterator[tuple[slice, T]]:
    pending: deque[tuple[slice, futures.Future[T]]] = deque()
    stack.callback(lambda: [future.cancel() for _, future in pending])
    remaining = iter(tasks)
    while True:
        for chunk, task in itertools.islice(remaining, window - len(pending)):
            pending.append((chunk, executor.submit(task)))
        if not pending:
            return
        while not pending[0][1].done():
            # A later chunk's error must not wait for the chunks before it.
            running = [f for _, f in pending if not f.done() or f.exception()]
            done, _ = futures.wait(running, return_when=futures.FIRST_COMPLETED)
            for future in done:
                future.result()
        chunk, future = pending.popleft()
        yield chunk, future.result()

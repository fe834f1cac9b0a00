"""Timing two callables in turn, and printing their ratio."""

import time
import timeit
import tracemalloc

import numpy as np

BUDGET = 0.6  # seconds for each comparison, unless three rounds take longer


def rounds(*calls, budget=BUDGET):
    """Return each call's time in each round. They alternate, so drift hits all alike."""
    loops = []
    for call in calls:
        start = time.perf_counter()
        call()
        loops.append(max(1, min(200, int(2e-3 / (time.perf_counter() - start)))))
    times, deadline = [], time.perf_counter() + budget
    while len(times) < 3 or time.perf_counter() < deadline:
        times.append(
            [timeit.timeit(c, number=n) / n for c, n in zip(calls, loops, strict=True)]
        )
    return np.array(times)


def median_times(*calls):
    return np.median(rounds(*calls), axis=0)


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size or unit == "us":
            return f"{seconds / size:.3g} {unit}"


def compare(label, ours, peer, target=None, budget=BUDGET):
    """Print how many times faster `ours` is than `peer`, in the median round."""
    times = rounds(ours, peer, budget=budget)
    (mine, theirs), ratio = (
        np.median(times, axis=0),
        np.median(times[:, 1] / times[:, 0]),
    )
    verdict = (
        ""
        if target is None
        else f"target {target:g}x" + " MISSED" * bool(ratio < target)
    )
    print(
        f"{label:<62}{duration(mine):>9}{duration(theirs):>10}{ratio:>8.2f}x  {verdict}",
        flush=True,
    )


def heading(title):
    print(f"\n{title:<62}{'lifemix':>9}{'peer':>10}{'ratio':>9}")


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6

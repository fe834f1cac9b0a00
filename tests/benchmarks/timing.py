"""Timing two callables in turn, and printing their ratio."""

import time
import tracemalloc

BUDGET = 0.6  # seconds for each comparison, unless three rounds take longer


def best_times(*calls, budget=BUDGET):
    """Return each call's best time. They alternate, so that drift hits all alike."""
    loops = []
    for call in calls:
        start = time.perf_counter()
        call()
        loops.append(max(1, min(200, int(2e-3 / (time.perf_counter() - start)))))
    best, rounds, deadline = (
        [float("inf")] * len(calls),
        0,
        time.perf_counter() + budget,
    )
    while rounds < 3 or time.perf_counter() < deadline:
        for i, (call, count) in enumerate(zip(calls, loops, strict=True)):
            start = time.perf_counter()
            for _ in range(count):
                call()
            best[i] = min(best[i], (time.perf_counter() - start) / count)
        rounds += 1
    return best


def duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3), ("us", 1e-6)):
        if seconds >= size or unit == "us":
            return f"{seconds / size:.3g} {unit}"


def compare(label, ours, peer, target=None, budget=BUDGET):
    """Print how many times faster `ours` is than `peer`."""
    mine, theirs = best_times(ours, peer, budget=budget)
    ratio = theirs / mine
    verdict = (
        "" if target is None else f"target {target:g}x" + " MISSED" * (ratio < target)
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

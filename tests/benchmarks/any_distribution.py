"""Every law in SciPy's lists, through the functions that take any distribution."""

import collections
import os

from ..adapters.sweep import FORMS, LATTICES, LAWS, sweep

# These are too slow to integrate, for us and for the check alike.
TOO_SLOW = ("ksone(", "kstwo(", "levy_stable(", "studentized_range(")


def any_distribution():
    """Set LAWS to a comma-separated list of prefixes to sweep only those."""
    prefixes = tuple(os.environ.get("LAWS", "").split(","))
    tally = collections.Counter()
    for name in [*LAWS, *LATTICES]:
        if name.startswith(prefixes) and not name.startswith(TOO_SLOW):
            for form, label, verdict, value, seconds in sweep(name, patience=5):
                tally[form, verdict] += 1
                if verdict.isupper() or "SciPy" in verdict or seconds > 3:
                    print(
                        f"{name} {form} {label}: {verdict} {value!s:.80} {seconds:.1f} s",
                        flush=True,
                    )
    for form in FORMS:
        print(
            form, {verdict: n for (f, verdict), n in sorted(tally.items()) if f == form}
        )

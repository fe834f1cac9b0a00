"""How often 95% confidence bounds hold the truth.

    python -m tests.benchmarks.uncertainty [--trials N] [DESIGN ...]

Each trial has its own seed, so a study that is cut short is the start of the whole one.
Two shortcuts save most of the work, and change no outcome. Where the signed root is a pivot,
all trials share the cutoffs of one simulation. Elsewhere calibration only widens a bound, so
it is run only when the plain bound has missed.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import lifemix
from lifemix._runtime.checks import Confidence
from lifemix._runtime.warnings import assess
from lifemix.distributions._fit_specs import fit_spec
from lifemix.inference._intervals.calibrated import signed_roots
from lifemix.inference._intervals.methods import interval
from lifemix.inference._intervals.profile import profile_ends
from lifemix.inference._intervals.quantities import parameters, quantiles
from lifemix.inference._resampling.bootstrap import BootstrapOptions, ParameterDraws

WEIBULL, PARETO = stats.weibull_min(1.5), stats.pareto(2)
RESAMPLES, SHARED_RESAMPLES = 199, 9999
BOOTSTRAP_EVERY = 4  # trials
RISKS = np.array([0.05, 0.025])  # of a one-sided bound, and of each end of an interval
TWO_SIDED = Confidence.of(0.95, "two-sided")
COLUMNS = [
    *(f"{m} {b}" for m in ("profile", "calibrated") for b in ("low", "high", "both")),
    "wald both",
    "bootstrap both",
]


def to_failure(size, failures):
    def record(truth, rng):
        life = np.sort(truth.rvs(size, rng))
        return {
            "data": np.minimum(life, life[failures - 1]),
            "failed": np.arange(size) < failures,
        }

    return record


def to_age(size, expected):
    def record(truth, rng):
        life, end = truth.rvs(size, rng), truth.ppf(expected / size)
        return {"data": np.minimum(life, end), "failed": life <= end}

    return record


def inspected(size, expected):
    def record(truth, rng):
        visits = np.append(truth.ppf(expected / size) * np.arange(5) / 4, np.inf)
        counts = np.histogram(truth.rvs(size, rng), visits)[0]
        return {"data": visits[:-1], "upper": visits[1:], "counts": counts}

    return record


class Design(NamedTuple):
    truth: object
    record: Callable
    trials: int
    targets: tuple[str, ...] = ("B10", "c")
    options: dict = {}  # noqa: RUF012
    pivotal: bool = False


FREE_LOC, KNOWN_SHAPE = {"threshold": True}, {"fixed": {"c": 1.5}}
DESIGNS = {
    "20-to-failure-3": Design(WEIBULL, to_failure(20, 3), 1000, pivotal=True),
    "100-to-failure-5": Design(WEIBULL, to_failure(100, 5), 1000, pivotal=True),
    "weibull-5": Design(WEIBULL, to_failure(5, 5), 1000, pivotal=True),
    "lognormal-5": Design(
        stats.lognorm(1), to_failure(5, 5), 1000, ("B10", "s"), pivotal=True
    ),
    "uniform-20": Design(
        stats.uniform(), to_failure(20, 20), 400, ("scale",), FREE_LOC, True
    ),
    "threshold-8": Design(
        stats.expon(1), to_failure(8, 8), 600, ("loc",), FREE_LOC, True
    ),
    "pareto-10": Design(PARETO, to_failure(10, 10), 600, ("scale",), pivotal=True),
    "20-expect-3": Design(WEIBULL, to_age(20, 3), 800),
    "20-expect-5": Design(WEIBULL, to_age(20, 5), 800),
    "1000-expect-5": Design(WEIBULL, to_age(1000, 5), 800),
    "pareto-expect-5": Design(PARETO, to_age(20, 5), 400, ("scale",)),
    "inspected-expect-3": Design(WEIBULL, inspected(20, 3), 500),
    "inspected-expect-8": Design(WEIBULL, inspected(20, 8), 2000),
    # The plain lower bound is at its worst just past the bound for 1, or for 3, failures.
    "known-shape-3.7": Design(WEIBULL, to_age(300, 3.7), 1000, ("scale",), KNOWN_SHAPE),
    "known-shape-6.9": Design(WEIBULL, to_age(300, 6.9), 1000, ("scale",), KNOWN_SHAPE),
    "compound-100": Design(
        lifemix.geometric_weibull_min(0.3, 1.5), to_age(100, 80), 200, ("B10",)
    ),
}


def fresh_fit(design, rng):
    """Return the fit to new data, drawn again if `fit` refuses them for too few failures."""
    while True:
        try:
            data = design.record(design.truth, rng)
            return lifemix.fit(design.truth.dist, **data, **design.options)
        except ValueError as refusal:
            if not any(words in str(refusal) for words in ("no failures", "too few")):
                raise


def quantity_and_truth(result, truth, target):
    spec = fit_spec(result.family)
    if target == "B10":
        return quantiles(spec, result.fixed, np.array([0.1])), truth.ppf(0.1)
    given = dict(zip(spec.names, truth.args, strict=False))
    return parameters(spec, [target]), {"loc": 0, "scale": 1, **given}[target]


def outcomes(design, result, target, shared_roots, rng, resample):
    """Return whether each of `COLUMNS` holds, or NaN if it was not tried."""
    quantity, true = quantity_and_truth(result, design.truth, target)
    options = BootstrapOptions(RESAMPLES, rng, 1, False)
    if design.pivotal and target not in shared_roots:
        many = BootstrapOptions(SHARED_RESAMPLES, 0, 1, False)
        fitted = ParameterDraws.fitted(result)
        (shared_roots[target],) = signed_roots(
            result, fitted, quantity, np.arange(1), many
        )

    def ends(method, confidence):
        if method == "wald" and target != "B10":
            return result.confidence_interval(method=method)[target]
        return interval(result, quantity, confidence, method, options)[:, 0]

    def holds(method, side, risk):
        bound = ends(method, Confidence((side,), risk))[(side + 1) // 2]
        return side * bound >= side * true

    def cutoff_holds(side, cutoff):
        bound = profile_ends(result._maximum, quantity, (side,), cutoff).values
        return side * quantity.restore(bound).item() >= side * true

    held = {}
    for side in (-1, 1):
        cutoffs = {("profile", risk): stats.norm.isf(risk) for risk in RISKS}
        if design.pivotal:
            found = np.quantile(
                -side * shared_roots[target], 1 - RISKS, method="weibull"
            )
            cutoffs |= {("calibrated", r): c for r, c in zip(RISKS, found, strict=True)}
        so_far = False  # a bound that holds does so at every larger cutoff
        for method, risk in sorted(cutoffs, key=cutoffs.get):
            if not so_far:
                so_far = (
                    cutoff_holds(side, cutoffs[method, risk])
                    if result.data.n_failures
                    else holds(method, side, risk)
                )
            held[method, side, risk] = so_far
        for risk in () if design.pivotal else RISKS:
            narrower = held["profile", side, risk] or held.get(
                ("calibrated", side, 0.05)
            )
            held["calibrated", side, risk] = narrower or holds("calibrated", side, risk)

    row = []
    for method in ("profile", "calibrated"):
        row += [held[method, -1, 0.05], held[method, 1, 0.05]]
        row.append(held[method, -1, 0.025] and held[method, 1, 0.025])
    for method, tried in (("wald", True), ("bootstrap", resample)):
        low, high = ends(method, TWO_SIDED) if tried else (np.nan, np.nan)
        row.append(low <= true <= high if tried else np.nan)
    return row


def run(name, trials=None):
    design, shared, rows = DESIGNS[name], {}, defaultdict(list)

    def trial(number):
        rng = np.random.default_rng([number, *name.encode()])
        result = fresh_fit(design, rng)
        resample = number % BOOTSTRAP_EVERY == 0
        for target in design.targets:
            rows[target].append(outcomes(design, result, target, shared, rng, resample))

    trials = trials or design.trials
    with np.errstate(all="ignore"):
        for number in range(trials):
            assess(
                trial, number
            )  # a bound counts whether or not it came with a warning
    for target, held in rows.items():
        shares = " ".join(
            f"{100 * share:6.1f}" for share in np.nanmean(np.array(held, float), axis=0)
        )
        print(f"{name:<20}{target:<6}{trials:>6} {shares}", flush=True)


def confidence_coverage(names=DESIGNS, trials=None):
    print(f"\nDesign, quantity, trials, then in percent: {', '.join(COLUMNS)}")
    for name in names:
        run(name, trials)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)}")
    parser.add_argument("--trials", type=int, help="by default, as in the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.designs) - set(DESIGNS):
        parser.error(f"unknown designs: {', '.join(unknown)}")
    confidence_coverage(arguments.designs or DESIGNS, arguments.trials)

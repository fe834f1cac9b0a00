"""How often intervals cover, and how often the test of fit rejects the true family."""

from collections import defaultdict

import numpy as np
from scipy import stats

import lifemix
from lifemix._runtime.cautions import held_warnings

from ..inference.recordings import SCHEMES, record

WEIBULL = stats.weibull_min(1.5)
RESAMPLES = 199


def ended_at(share, size):
    """Return a maker of life tests that stop when that `share` should have failed."""

    def study(truth, rng):
        life, end = truth.rvs(size, rng), truth.ppf(share)
        return {"data": np.minimum(life, end), "failed": life <= end}

    return study


def inspected(truth, rng):
    visits = np.array([0, *truth.ppf(0.8) * np.arange(1, 5) / 4, np.inf])
    counts = np.histogram(truth.rvs(30, rng), visits)[0]
    return {"data": visits[:-1], "upper": visits[1:], "counts": counts}


def fits(truth, study, trials, rng):
    """Yield fits to fresh studies, leaving out those with fewer than two failures."""
    with held_warnings():
        while trials:
            data = study(truth, rng)
            if np.sum(data.get("failed", 2)) >= 2:
                trials -= 1
                yield lifemix.fit(truth.dist, **data, fixed={"loc": 0})


def report(title, outcomes):
    print(title)
    for key, values in outcomes.items():
        means = np.atleast_1d(np.mean(values, axis=0))
        error = np.max(stats.sem(np.array(values, float)))
        shares = "  ".join(f"{mean:6.1%}" for mean in means)
        print(
            f"  {key:<28}{shares}   ({len(values)} trials, +-{error:.1%})", flush=True
        )


def confidence_coverage():
    print("\nCoverage of 95% intervals: shape, scale, B10 life, survival at the median")
    compound = lifemix.geometric_weibull_min(0.3, 1.5)
    for title, truth, study, trials, bootstraps in (
        ("30 units, 24 failures", WEIBULL, ended_at(0.8, 30), 500, 300),
        ("30 units, 4 inspections", WEIBULL, inspected, 500, 300),
        ("1000 units, 5 failures", WEIBULL, ended_at(0.005, 1000), 500, 300),
        ("30 units, 24 failures", stats.pareto(2), ended_at(0.8, 30), 300, 50),
        ("100 units, 80 failures", compound, ended_at(0.8, 100), 200, 0),
    ):
        outcomes, rng = defaultdict(list), np.random.default_rng(0)
        values = [truth.args[-1], 1, truth.ppf(0.1), 0.5]
        for trial, result in enumerate(fits(truth, study, trials, rng)):
            for method in ["profile", "wald"] + ["bootstrap"] * (trial < bootstraps):
                by_name = result.confidence_interval(
                    method=method, n_resamples=RESAMPLES, rng=trial
                )
                intervals = list(by_name.values())[-2:]
                if method != "bootstrap":  # each would need its own refits
                    intervals += [
                        result.quantile_interval(0.1, method=method),
                        result.sf_interval(truth.median(), method=method),
                    ]
                pairs = zip(intervals, values, strict=False)
                outcomes[method].append([low <= x <= high for (low, high), x in pairs])
        report(f"{truth.dist.name}, {title}", outcomes)


def prediction_coverage(trials=200):
    """Average each bound's exact chance of holding, which is less noisy than a draw."""
    print("\nCoverage of one-sided 95% prediction bounds: lower, upper")
    for failures, size in ((3, 1000), (10, 1000), (10, 20), (30, 60)):
        outcomes, rng = defaultdict(list), np.random.default_rng(0)
        end = WEIBULL.ppf(failures / size)
        for result in fits(WEIBULL, ended_at(failures / size, size), trials, rng):
            for kind in ("calibrated", "plug-in"):
                options = {
                    "confidence_level": 0.9,
                    "calibrate": kind == "calibrated",
                    "n_resamples": RESAMPLES,
                    "rng": rng,
                }
                low, high = result.prediction_interval(**options)
                outcomes[f"new life, {kind}"].append(
                    [WEIBULL.sf(low), WEIBULL.cdf(high)]
                )
                # Units as old as the survivors, in a fleet of the size that was tested.
                ahead = result.forecast(end / 2, ages=end, counts=size, **options)
                count = stats.binom(size, 1 - WEIBULL.sf(1.5 * end) / WEIBULL.sf(end))
                held = [count.sf(ahead.low - 1), count.cdf(ahead.high)]
                outcomes[f"forecast, {kind}"].append(held)
        report(f"Weibull, {size} units, {failures} failures", outcomes)


def rejection_rates(trials=200):
    """Judge each study by the pooled resamples of all, which takes far fewer refits."""
    print("\nRejections at 5% of the Weibull family, 300 units: true, and if lognormal")
    for scheme in SCHEMES:
        rng, rates = np.random.default_rng(0), []
        for truth, count in ((stats.weibull_min(2), trials), (stats.lognorm(0.55), 20)):
            tests = [
                lifemix.fit(
                    stats.weibull_min, **record(scheme, truth, 300, rng)
                ).goodness_of_fit(n_resamples=4, rng=rng)
                for _ in range(count)
            ]
            null = np.concatenate([test.null_distribution for test in tests])
            critical = np.quantile(null, 0.95)
            rates.append(np.mean([test.statistic > critical for test in tests]))
        print(f"  {scheme:<24}{rates[0]:6.1%}{rates[1]:6.0%}", flush=True)

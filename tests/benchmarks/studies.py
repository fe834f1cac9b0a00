"""The studies behind the figures in the docs that are not about speed."""

import numpy as np
from scipy import stats

import lifemix


def accuracy():
    from ..definitions import FAMILIES, worst_errors

    print("\nLargest relative error beyond conditioning, in 1000 random cases a family")
    for name in FAMILIES:
        worst = worst_errors(name, trials=1000, seed=1)
        print(
            f"{name:<22}",
            *(f"{m} {worst[m][0]:.0e}" for m in sorted(worst)),
            flush=True,
        )


def controls():
    print(
        "\nGain in mean squared error at k = 50, n = 10: means, variances, covariances"
    )
    dist = lifemix.invgauss3(50)
    exact, pairs = lifemix.order_moments(dist, 10), np.triu_indices(10, 1)

    def squared_errors(control):
        total = np.zeros(3)
        for seed in range(150):
            run = lifemix.simulate_order_moments(dist, 10, control=control, rng=seed)
            mean, cov = (run.mean - exact.mean) ** 2, (run.cov - exact.cov) ** 2
            total += mean.sum(), np.trace(cov), cov[pairs].sum()
        return total

    crude = squared_errors(None)
    for label, control in (
        ("uniform", "uniform"),
        ("exponential", "exponential"),
        ("stats.weibull_min(0.3)", stats.weibull_min(0.3)),
        ("invgauss3(40)", lifemix.invgauss3(40)),
    ):
        print(f"{label:<24}", (crude / squared_errors(control)).round(1), flush=True)


def coverage():
    print("\nCoverage of 95% intervals, with the test ended at the 80th percentile")
    for truth, n, trials in (
        (stats.weibull_min(1.5), 30, 1000),
        (lifemix.geometric_weibull_min(0.3, 1.5), 100, 400),
    ):
        hits, rng = {}, np.random.default_rng(0)
        tests = lifemix.life_test(
            truth, n, duration=truth.ppf(0.8), size=trials, rng=rng
        )
        for i, test in enumerate(tests):
            result = lifemix.fit(truth.dist, test)
            checks = {}
            for method in ("profile", "wald"):
                checks[method, "c"] = (
                    result.confidence_interval(method=method)["c"],
                    1.5,
                )
                checks[method, "B10"] = (
                    result.quantile_interval(0.1, method=method),
                    truth.ppf(0.1),
                )
                checks[method, "sf"] = (
                    result.sf_interval(truth.median(), method=method),
                    0.5,
                )
            if truth.dist.name == "weibull_min" and i < 300:
                ends = result.confidence_interval(
                    method="bootstrap", n_resamples=199, rng=rng
                )
                checks["bootstrap", "c"] = ends["c"], 1.5
            for key, ((low, high), value) in checks.items():
                hits.setdefault(key, []).append(low <= value <= high)
        for key, covered in hits.items():
            print(
                f"{truth.dist.name}, n = {n}",
                *key,
                f"{np.mean(covered):.1%} of {len(covered)}",
                flush=True,
            )

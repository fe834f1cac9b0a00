"""Intervals and goodness of fit."""

import numpy as np
import pytest
from scipy import optimize, stats

import lifemix
from lifemix import fit

from ..support import ALPHA, BEARINGS, assert_close, assert_rate, dataset

CUT = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize(
    ("family", "data"),
    [
        (stats.weibull_min, "generator_fans"),
        (stats.gamma, "ball_bearings"),
        (lifemix.invgauss3, "ball_bearings"),
        (lifemix.geometric_weibull_min, "ball_bearings"),
        (lifemix.geometric_weibull_max, "channing_house"),
        (lifemix.poisson_lomax_max, "insulating_fluid"),
        (lifemix.poisson_weibull_min, "insulating_fluid"),
    ],
)
def test_profile_ends_are_where_a_refit_loses_the_cut(family, data):
    data = dataset(data)
    result = fit(family, **data)
    for name, ends in result.confidence_interval().items():
        assert ends[0] <= result.params[name] <= ends[1]
        for end, far in zip(ends, (1e-3, 1e3), strict=True):
            unbounded = end in (0, np.inf) or (name, end) == ("p", 1)
            value = (
                min(result.params[name] * far, 1 if name == "p" else np.inf)
                if unbounded
                else end
            )
            loss = result.loglik - fit(family, **data, fixed={name: value}).loglik
            assert loss < CUT if unbounded else loss == pytest.approx(CUT, abs=1e-3), (
                name,
                end,
            )


def test_quantile_and_survival_ends_are_where_a_refit_loses_the_cut():
    result = fit(lifemix.geometric_weibull_min, BEARINGS)
    family = result.family

    def loss(x, q):
        def minus_loglik(u):
            shapes = np.exp(u)
            return -family.logpdf(
                BEARINGS, *shapes, scale=x / family.ppf(q, *shapes)
            ).sum()

        fits = (
            optimize.minimize(minus_loglik, [p, 1], bounds=[(-27, 0), (-2, 3)])
            for p in (-0.1, -3, -10)
        )
        return result.loglik + min(f.fun for f in fits)

    assert_close([loss(x, 0.1) for x in result.quantile_interval(0.1)], CUT, 1e-3)
    assert_close([loss(150, 1 - s) for s in result.sf_interval(150)], CUT, 1e-3)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize(
    "family", [stats.weibull_min, lifemix.poisson_lomax_min, lifemix.invgauss3]
)
def test_survival_intervals_stay_inside_the_unit_interval(family, method):
    result, x = (
        fit(family, BEARINGS),
        np.array([-np.inf, -1e4, 0, 1e-9, 20, 70, 200, 1e9, np.inf]),
    )
    (low, high), sf = result.sf_interval(x, method=method), result.dist.sf(x)
    assert ((low >= 0) & (low <= sf + 1e-15) & (sf - 1e-15 <= high) & (high <= 1)).all()
    assert result.quantile_interval([[0.1, 0.5]], method=method)[0].shape == (1, 2)


def test_a_threshold_is_bounded_by_the_first_failure():
    low, high = fit(stats.weibull_min, BEARINGS, threshold=True).confidence_interval()[
        "loc"
    ]
    assert low < 0
    assert_close(high, BEARINGS.min(), 1e-6)


def covers(interval, truth):
    return interval[0] <= truth <= interval[1]


def test_coverage_of_a_censored_weibull():
    truth, trials = stats.weibull_min(1.5, scale=10), 300
    hits = np.zeros(8)
    for test in lifemix.life_test(truth, 80, duration=12, size=trials, rng=0):
        result = fit(stats.weibull_min, test)
        hits += [
            covers(interval, value)
            for method in ("profile", "wald")
            for interval, value in zip(
                (
                    *result.confidence_interval(0.8, method=method).values(),
                    result.quantile_interval(0.1, 0.8, method=method),
                    result.sf_interval(8, 0.8, method=method),
                ),
                (1.5, 10, truth.ppf(0.1), truth.sf(8)),
                strict=True,
            )
        ]
    for count in hits:
        assert_rate(count, trials, 0.8)
        assert stats.binomtest(int(count), trials, 0.92).pvalue < ALPHA


def test_coverage_of_a_compound():
    truth, rng, trials = (
        lifemix.poisson_weibull_max(2, 1.5),
        np.random.default_rng(0),
        80,
    )
    intervals = (
        fit(truth.dist, truth.rvs(60, rng)).quantile_interval(0.1, 0.8)
        for _ in range(trials)
    )
    assert_rate(
        sum(covers(interval, truth.ppf(0.1)) for interval in intervals), trials, 0.8
    )


def test_the_bootstrap_approaches_an_exact_interval():
    """An exponential scale has a pivot, so the interval of exact coverage is known."""
    result = fit(stats.expon, np.minimum(BEARINGS, 84.12), failed=BEARINGS <= 84.12)
    failures = int((BEARINGS <= 84.12).sum())
    exact = result.params["scale"] * failures / stats.gamma.ppf([0.9, 0.1], failures)
    assert_close(
        result.confidence_interval(0.8, method="bootstrap", n_resamples=1999, rng=0)[
            "scale"
        ],
        exact,
        0.06,
    )


def test_the_bootstrap_on_intervals_agrees_with_the_profile():
    lower = np.floor(stats.weibull_min.rvs(2, scale=4, size=400, random_state=0))
    result = fit(stats.weibull_min, lower, upper=lower + 1)
    resampled = result.confidence_interval(
        0.8, method="bootstrap", n_resamples=199, rng=0
    )
    assert_close(
        list(resampled.values()), list(result.confidence_interval(0.8).values()), 0.025
    )


def test_the_statistic_is_anderson_and_darlings():
    result = fit(stats.weibull_min, BEARINGS)
    scipys = stats.goodness_of_fit(
        stats.weibull_min, BEARINGS, known_params={"loc": 0}, n_mc_samples=1, rng=0
    )
    assert_close(
        result.goodness_of_fit(n_resamples=1, rng=0).statistic, scipys.statistic, 1e-4
    )


def study(dist, scheme, rng, size=60):
    entry = rng.uniform(0, 0.8, size) if scheme == "truncated" else np.zeros(size)
    life = dist.isf(dist.sf(entry) * rng.random(size))
    end = (
        np.sort(life)[2 * size // 3]
        if scheme == "type II"
        else entry + rng.exponential(2, size)
    )
    return {
        "data": np.minimum(life, end),
        "failed": life <= end,
        "entry": entry if entry.any() else None,
    }


@pytest.mark.parametrize("scheme", ["random", "type II", "truncated"])
def test_goodness_of_fit_has_its_size_and_power(scheme):
    """The resampled statistics must follow those of fresh studies."""
    rng = np.random.default_rng(0)
    tests = [
        fit(stats.expon, **study(stats.expon, scheme, rng)).goodness_of_fit(
            n_resamples=3, rng=rng
        )
        for _ in range(200)
    ]
    fresh, resampled = (
        [t.statistic for t in tests],
        np.concatenate([t.null_distribution for t in tests]),
    )
    assert stats.ks_2samp(fresh, resampled).pvalue > ALPHA
    assert stats.ks_2samp(fresh, 1.8 * resampled).pvalue < ALPHA
    wrong = fit(stats.expon, **study(stats.weibull_min(1.8), scheme, rng, 300))
    assert wrong.goodness_of_fit(n_resamples=39, rng=rng).pvalue <= 0.05

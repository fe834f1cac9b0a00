"""Resamples that are refitted in lock step get the answers of separate fits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix._likelihood.observations import observe
from lifemix.distributions._fit_specs import fit_spec

from ..internals import maximise, maximise_many
from ..support import assert_close


def resample(scheme, rng):
    life = 10 * rng.weibull(1.5, 5 if scheme == "scant" else 40)
    if scheme == "inspected":
        return observe(life // 4 * 4, upper=life // 4 * 4 + 4)
    if scheme == "truncated":
        return observe(life, entry=life * rng.random(40) / 3, until=life + 20)
    end = 6 if scheme == "scant" else 20 * rng.random(40)
    return observe(np.minimum(life, end), life <= end)


@pytest.mark.parametrize(
    ("family", "scheme", "method"),
    [
        (stats.weibull_min, "censored", "mle"),
        (stats.weibull_min, "censored", "spacings"),
        (stats.weibull_min, "scant", "mle"),
        (stats.lognorm, "truncated", "mle"),
        (stats.gamma, "inspected", "mle"),
        (stats.norm, "censored", "mle"),
        (stats.lomax, "scant", "mle"),
        (stats.pareto, "censored", "mle"),
        (lifemix.geometric_weibull_min, "censored", "mle"),
    ],
)
def test_the_answers_are_those_of_separate_fits(family, scheme, method):
    rng, spec = np.random.default_rng(0), fit_spec(family)
    fixed = {} if family is stats.norm else {"loc": 0.0}
    datasets = [resample(scheme, rng) for _ in range(16)]
    maxima = maximise_many(spec, datasets, fixed, method)
    assert (None in maxima) == (scheme == "scant")
    for data, together in zip(datasets, maxima, strict=True):
        if together is None:
            with pytest.raises(ValueError, match=r"no failures|too few"):
                maximise(spec, data, fixed, method)
            continue
        alone = maximise(spec, data, fixed, method)
        assert together.edges == alone.edges
        assert_close(together.loglik, alone.loglik, 0, 1e-7)
        assert_close(list(together.params.values()), list(alone.params.values()), 1e-4)


def test_resamples_share_their_calls_of_the_law():
    spec, calls = fit_spec(stats.weibull_min), []
    counted = replace(spec, law=lambda c: calls.append(c) or spec.law(c))
    rng = np.random.default_rng(1)
    maximise_many(
        counted, [resample("censored", rng) for _ in range(100)], {"loc": 0.0}
    )
    assert 0 < len(calls) < 50


@pytest.mark.parametrize("failures", [3, 12])
@pytest.mark.parametrize(
    ("dist", "fixed"),
    [
        (stats.weibull_min(1.5), {"loc": 0.0}),
        (stats.pareto(2, scale=3), {"loc": 0.0}),
        (stats.expon(100, 5), {}),
        (stats.uniform(3, 2), {}),
        (stats.uniform(0, 2), {"loc": 0.0}),
    ],
)
def test_few_failures_and_ends_on_the_data_stay_in_lock_step(dist, fixed, failures):
    spec, calls = fit_spec(dist.dist), []
    counted = replace(spec, law=lambda *s: calls.append(s) or spec.law(*s))
    lives = np.sort(dist.rvs((200, 12), np.random.default_rng(failures)))
    ends = lives[:, failures - 1 : failures]
    datasets = list(map(observe, np.minimum(lives, ends), lives <= ends))
    maxima = maximise_many(counted, datasets, fixed)
    assert len(calls) < len(datasets) / 2
    for data, together in zip(datasets[1:4], maxima[1:4], strict=True):
        alone = maximise(spec, data, fixed)
        assert together.edges == alone.edges
        assert_close(list(together.params.values()), list(alone.params.values()), 1e-6)


def test_an_end_leaves_the_data_in_a_resample_whose_last_unit_survived():
    life = np.array([1.0, 2, 4, 5])
    datasets = [observe(life), observe(life, life < 5), observe(2 * life)]
    maxima = maximise_many(fit_spec(stats.uniform), datasets, {"loc": 0.0})
    assert_close([each.params["scale"] for each in maxima], [5, 5 * 4 / 3, 10], 1e-7)

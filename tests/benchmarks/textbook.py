"""The baseline: textbook formulas in plain ``rv_continuous`` subclasses."""

import numpy as np
from scipy import stats

import lifemix

# Survival, density and inverse survival of each target.
TARGETS = {
    "weibull": (
        lambda x, c: np.exp(-(x**c)),
        lambda x, c, s: c * x ** (c - 1) * s,
        lambda s, c: (-np.log(s)) ** (1 / c),
    ),
    "lomax": (
        lambda x, c: (1 + x) ** -c,
        lambda x, c, s: c * s / (1 + x),
        lambda s, c: s ** (-1 / c) - 1,
    ),
}
# The generating function of each count, its derivative and its inverse.
COUNTS = {
    "poisson": (
        lambda s, lam: (np.exp(lam * s) - 1) / (np.exp(lam) - 1),
        lambda s, lam: lam * np.exp(lam * s) / (np.exp(lam) - 1),
        lambda g, lam: np.log(1 + g * (np.exp(lam) - 1)) / lam,
    ),
    "geometric": (
        lambda s, p: p * s / (1 - (1 - p) * s),
        lambda s, p: p / (1 - (1 - p) * s) ** 2,
        lambda g, p: g / (p + (1 - p) * g),
    ),
}


def compound(name):
    count, target, extreme = name.split("_")
    (sf, pdf, isf), (pgf, slope, inverse) = TARGETS[target], COUNTS[count]

    class Minimum(stats.rv_continuous):
        def _pdf(self, x, a, c):
            s = sf(x, c)
            return pdf(x, c, s) * slope(s, a)

        def _sf(self, x, a, c):
            return pgf(sf(x, c), a)

        def _cdf(self, x, a, c):
            return 1 - pgf(sf(x, c), a)

        def _ppf(self, q, a, c):
            return isf(inverse(1 - q, a), c)

    class Maximum(stats.rv_continuous):
        def _pdf(self, x, a, c):
            s = sf(x, c)
            return pdf(x, c, s) * slope(1 - s, a)

        def _cdf(self, x, a, c):
            return pgf(1 - sf(x, c), a)

        def _ppf(self, q, a, c):
            return isf(1 - inverse(q, a), c)

    return (Minimum if extreme == "min" else Maximum)(a=0.0, name=name)


class ConditionalWeibull(stats.rv_continuous):
    def _sf(self, x, c, eta, age):
        return np.exp((age / eta) ** c - ((age + x) / eta) ** c)

    def _cdf(self, x, c, eta, age):
        return 1 - self._sf(x, c, eta, age)

    def _pdf(self, x, c, eta, age):
        return c / eta * ((age + x) / eta) ** (c - 1) * self._sf(x, c, eta, age)

    def _ppf(self, q, c, eta, age):
        return (age**c - eta**c * np.log(1 - q)) ** (1 / c) - age


class ConditionalPareto(stats.rv_continuous):
    def _sf(self, x, b, age):
        return (age / (age + x)) ** b

    def _cdf(self, x, b, age):
        return 1 - self._sf(x, b, age)

    def _pdf(self, x, b, age):
        return b / (age + x) * self._sf(x, b, age)

    def _ppf(self, q, b, age):
        return age * (1 - q) ** (-1 / b) - age


def pairs():
    """Yield each closed-form family's name, it, the baseline, and shapes for both."""
    for count, shape in (("poisson", 2.0), ("geometric", 0.3)):
        for rest in ("weibull_min", "weibull_max", "lomax_min", "lomax_max"):
            name = f"{count}_{rest}"
            yield name, getattr(lifemix, name), compound(name), (shape, 1.5)
    for name, peer, shapes in (
        ("conditional_weibull", ConditionalWeibull, (1.5, 80.0, 60.0)),
        ("conditional_pareto", ConditionalPareto, (2.5, 2.0)),
    ):
        yield name, getattr(lifemix, name), peer(a=0.0), shapes

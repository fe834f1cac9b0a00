import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.axes import Axes
from scipy import stats

import lifemix
from lifemix import plot

from ..support import assert_close, dataset


def render(axes):
    for ax in np.ravel(axes):
        assert isinstance(ax, Axes)
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert np.isfinite([ax.get_xlim(), ax.get_ylim()]).all()
    ax.figure.savefig(io.BytesIO(), format="png", dpi=40)
    return axes


def test_distribution_panels():
    dist = lifemix.poisson_weibull_min(2, 1.5)
    axes = render(plot.distribution(dist, stats.Normal()))
    for ax, function in zip(
        axes, (dist.pdf, dist.sf, lambda x: dist.pdf(x) / dist.sf(x)), strict=True
    ):
        x, y = ax.lines[0].get_data()
        assert_close(y, function(x), 1e-10)
    assert (
        render(plot.distribution(lifemix.geometric_lomax_max(0.3, 0.6)))[0].get_xscale()
        == "log"
    )
    assert render(plot.distribution(stats.cauchy))[0].get_xlim()[1] < 20


def test_users_text_stays_text():
    axes = render(
        plot.distribution(
            stats.expon, labels=[r"_cost $\bad{ to $5"], xlabel=r"$\oops$"
        )
    )
    assert (
        axes[0].figure.legends[0].get_texts()[0].get_text() == r"_cost \$\bad{ to \$5"
    )
    family = type(stats.expon)(a=0, name=r"$\oops$")
    render(plot.probability(lifemix.fit(family, [1, 2, 4])))


@pytest.mark.parametrize("name", ["ball_bearings", "generator_fans", "channing_house"])
def test_the_band_is_the_survival_interval(name):
    result = lifemix.fit(stats.weibull_min, **dataset(name))
    render(plot.fit(result))
    ax = render(plot.probability(result))
    x, y = ax.collections[0].get_paths()[0].vertices[50]
    assert_close(y, 1 - result.sf_interval(x)[1], 0.01)
    assert all(label.get_text().endswith("%") for label in ax.get_yticklabels())


def test_a_truncated_fit_is_conditional():
    result = lifemix.fit(stats.weibull_min, **dataset("channing_house"))
    ax = render(plot.fit(result, given=816))
    x, y = ax.lines[0].get_data()
    assert_close(y, result.dist.sf(x) / result.dist.sf(816))
    assert "816" in ax.get_ylabel()
    with pytest.raises(ValueError, match="given must be before"):
        plot.fit(result, given=2000)


def test_johnsons_adjusted_ranks():
    time, failed = [10, 30, 45, 49, 82, 90, 96, 100], [0, 1, 0, 1, 1, 1, 1, 0]
    ranks = [0]
    for position in np.flatnonzero(failed):
        ranks.append(ranks[-1] + (9 - ranks[-1]) / (9 - position))
    ax = plot.probability(lifemix.fit(stats.weibull_min, time, failed=failed))
    assert_close(ax.lines[0].get_ydata(), (np.array(ranks[1:]) - 0.3) / 8.4)
    # A Weibull is straight on this paper.
    pixels = ax.transData.transform(ax.lines[1].get_xydata())
    assert_close(np.diff(pixels, 2, axis=0), 0, 0, 1e-8)


def test_interval_data_and_the_callers_axes():
    result = lifemix.fit(
        lifemix.poisson_weibull_min,
        [0, 2, 4, 6, 8],
        upper=[2, 4, 6, 8, np.inf],
        counts=[5, 16, 12, 18, 30],
    )
    _, (left, right) = pyplot.subplots(1, 2)
    assert render(plot.fit(result, ax=left)) is left
    assert render(plot.probability(result, ax=right)) is right
    assert_close(right.lines[0].get_ydata(), np.cumsum([5, 16, 12, 18]) / 81, 1e-7)
    assert len(pyplot.get_fignums()) == 1
    with pytest.raises(ValueError, match="3 Matplotlib Axes"):
        plot.distribution(stats.norm, ax=left)


@pytest.mark.parametrize(
    "dist", [lifemix.geometric_lomax_max(0.3, 0.8), lifemix.invgauss3(1)]
)
def test_samplers(dist):
    validation = lifemix.validate_samplers(dist, 2000, rng=0)
    left, _ = render(plot.samplers(validation))
    assert len(left.patches) == len(validation.samples)


@pytest.mark.parametrize(
    ("dist", "n"),
    [(stats.expon, 1), (stats.expon, 9), (stats.cauchy, 500), (stats.lomax(1), 10**12)],
)
def test_order_statistics(dist, n):
    ranks, medians = render(plot.order_statistics(dist, n)).lines[0].get_data()
    assert (ranks[0], ranks[-1]) == (1, n)
    assert_close(medians[0], dist.ppf(-np.expm1(np.log(0.5) / n)), 1e-10)


@pytest.mark.parametrize("function", [plot.fit, plot.probability, plot.samplers])
def test_the_wrong_kind_of_result(function):
    with pytest.raises(TypeError, match="must be the result of"):
        function(stats.norm())

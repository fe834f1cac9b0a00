"""How much do control variates help, and what is a table of moments good for?

It repeats Table 2, for n = 10, of Chen, Chang and Cheng, "Estimation of means and
covariances of inverse-Gaussian order statistics". Their ratios rest on 20 runs, so each
is uncertain by about a third. Ours pool the variances that the runs estimate from their own
20 batches, which makes ten runs worth about 180, and they come with standard errors.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lifemix

N = 10
CONTROLS = ("uniform", "exponential")
# For means, variances and covariances: the uniform control, then the exponential.
PRINTED = {
    0.1: [[5.95, 2.56, 5.15], [6.96, 3.43, 4.63]],
    0.5: [[5.84, 1.97, 4.01], [13.6, 9.34, 7.91]],
    1: [[4.65, 1.49, 2.59], [37.7, 49.4, 19.6]],
    1.6: [[3.49, 1.27, 1.74], [167, 761, 98]],
    2: [[2.99, 1.21, 1.46], [355, 167, 208]],
    5: [[1.73, 1.07, 0.98], [21.4, 8.42, 7.01]],
    50: [[0.95, 0.92, 0.83], [0.65, 1.37, 1.78]],
}


def variances(dist, control, replications, seeds):
    """Return each run's total variance of the means, variances and covariances."""
    totals = []
    for seed in seeds:
        run = lifemix.simulate_order_moments(
            dist, N, control=control, replications=replications, rng=seed
        )
        mean, cov = run.mean_error**2, run.cov_error**2
        totals.append([mean.sum(), np.trace(cov), np.triu(cov, 1).sum()])
    return np.array(totals)


def gain(crude, controlled):
    """Return the ratio of the mean variances, and its standard error."""
    ratio = crude.mean(axis=0) / controlled.mean(axis=0)
    shares = crude / crude.mean(axis=0) - controlled / controlled.mean(axis=0)
    return ratio, ratio * shares.std(axis=0, ddof=1) / np.sqrt(len(crude))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=int, default=10, help="for each row")
parser.add_argument("--size", type=int, default=50_000, help="samples in a run")
options, rng = parser.parse_args(), np.random.default_rng(1)

gains = {control: [] for control in CONTROLS}
for k in PRINTED:
    dist, seeds = lifemix.invgauss3(k), rng.integers(2**63, size=options.runs)
    crude = variances(dist, None, options.size, seeds)
    for control in CONTROLS:
        gains[control].append(
            gain(crude, variances(dist, control, options.size, seeds))
        )

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
print("Variance ratios and their standard errors, with the printed ratios in brackets")
for i, control in enumerate(CONTROLS):
    print(f"\n{control:<12}{'means':>13}{'variances':>22}{'covariances':>22}")
    printed = np.array([both[i] for both in PRINTED.values()])
    ratios, errors = np.transpose(gains[control], (1, 0, 2))
    for k, *row in zip(PRINTED, ratios, errors, printed, strict=True):
        cells = (
            f"{a:.3g} +- {e / a:.0%} ({b:.3g})" for a, e, b in zip(*row, strict=True)
        )
        print(f"{k:>3}" + "".join(f"{cell:>22}" for cell in cells))
    skews, colour = list(PRINTED), f"C{i}"
    label = f"{control}, with 2 standard errors"
    left.errorbar(skews, ratios[:, 0], 2 * errors[:, 0], fmt=f"{colour}.-", label=label)
    left.loglog(skews, printed[:, 0], f"{colour}x:", label=f"{control}, printed")
left.set(xlabel="Skewness k", ylabel="Variance ratio for the means", ylim=(0.3, 5000))
left.legend(frameon=False, loc="upper left", fontsize="small")

# Lieblein and Zelen's (1956) ball bearings, had the test stopped at the 18th failure.
lives = np.sort(
    np.loadtxt(Path(__file__).parent / "data" / "ball_bearings.csv", skiprows=1)
)
result = lifemix.blue(lifemix.invgauss3(1.2), lives[:18], n=23)
unseen = np.arange(19, 24)
print(
    f"\n{result}\npredicted {result.predict(unseen).round(0)}\nactual    {lives[18:].round(0)}"
)
right.plot(result.ranks, result.data, "ko", label="Seen")
right.plot(unseen, lives[18:], "ko", fillstyle="none", label="Held back")
right.plot(unseen, result.predict(unseen), "C3+", markersize=9, label="Predicted")
right.set(xlabel="Rank", ylabel="Million revolutions", ylim=(0, None))
right.legend(frameon=False)
figure.savefig("inverse_gaussian_tables.png")

"""How much do control variates help, and what is a table of moments good for?

It repeats Table 2, for n = 10, of Chen, Chang and Cheng, "Estimation of means and
covariances of inverse-Gaussian order statistics". Their ratios rest on 20 runs, as these
do, so the two agree only to a factor of 2 or 3.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lifemix

N, RUNS = 10, 20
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


def total_variances(k, control):
    dist = lifemix.invgauss3(k)
    runs = [
        lifemix.simulate_order_moments(dist, N, control=control, rng=seed)
        for seed in range(RUNS)
    ]
    mean, cov = (
        np.var([r.mean for r in runs], axis=0),
        np.var([r.cov for r in runs], axis=0),
    )
    return np.array([mean.sum(), np.trace(cov), np.triu(cov, 1).sum()])


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
crude = {k: total_variances(k, None) for k in PRINTED}
print("Variance ratios, with the printed ones in brackets")
print(f"{'control':<12}{'k':>4}{'means':>16}{'variances':>16}{'covariances':>16}")
for i, control in enumerate(("uniform", "exponential")):
    ratios = {k: crude[k] / total_variances(k, control) for k in PRINTED}
    for k, row in ratios.items():
        cells = (f"{a:.3g} ({b:.3g})" for a, b in zip(row, PRINTED[k][i], strict=True))
        print(f"{control:<12}{k:>4}" + "".join(f"{cell:>16}" for cell in cells))
    left.loglog(list(ratios), [r[0] for r in ratios.values()], f"C{i}o-", label=control)
    left.loglog(
        list(PRINTED),
        [r[i][0] for r in PRINTED.values()],
        f"C{i}x:",
        label=f"{control}, printed",
    )
left.set(xlabel="Skewness k", ylabel="Variance ratio for the means")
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

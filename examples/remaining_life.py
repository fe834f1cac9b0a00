"""How many years has a resident of a retirement home left, at each age?

The Channing House data are Hyde's (1980). Nobody was seen before moving in, so the
lifetimes are left-truncated.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import lifemix

rows = np.genfromtxt(
    Path(__file__).parent / "data" / "channing_house.csv", delimiter=",", names=True
)
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
ages = np.arange(70, 101)

fits = {}
for label, group in (
    ("Women", rows[rows["male"] == 0]),
    ("Men", rows[rows["male"] == 1]),
):
    fits[label] = lifemix.fit(
        stats.weibull_min,
        group["time"] / 12,
        failed=group["failed"],
        entry=group["entry"] / 12,
    )
    life = fits[label].dist
    right.plot(ages, lifemix.mean_residual_life(life, ages), label=label)
    at_80 = lifemix.residual_life(life, 80)
    print(
        f"{label} of 80: median {at_80.median():.1f} years left; {at_80.sf(10):.0%} reach 90"
    )

# Before 68 so few were at risk that one death would move the whole curve.
lifemix.plot.fit(fits["Women"], given=68, xlabel="Age of women (years)", ax=left)
right.set(xlabel="Age (years)", ylabel="Mean years left", ylim=(0, None))
right.legend(frameon=False)
right.grid(alpha=0.25)
figure.savefig("remaining_life.png")

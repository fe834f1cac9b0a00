"""How long do ball bearings last? Fit a compound law, use it, and check its draws.

The data are Lieblein and Zelen's (1956), in millions of revolutions.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lifemix

lives = np.loadtxt(Path(__file__).parent / "data" / "ball_bearings.csv", skiprows=1)

# A bearing fails at the first of a random number of Weibull flaws.
result = lifemix.fit(lifemix.geometric_weibull_min, lives)
bearing = result.dist
print(result)

low, high = result.quantile_interval(0.1)
print(f"\nB10 life: {bearing.ppf(0.1):.1f} (95% interval {low:.1f} to {high:.1f})")
print("Five new bearings:", bearing.rvs(5, random_state=1).round(1))
first = lifemix.order_statistics(bearing, 1000, ranks=[1, 2, 3], rng=1)
print("The first three failures in a fleet of 1000:", first.round(1))

validation = lifemix.validate_samplers(bearing, rng=1)
print(f"\n{validation}")

figure, axes = plt.subplots(2, 2, figsize=(10, 7.5), layout="constrained")
unit = "Million revolutions"
lifemix.plot.fit(result, xlabel=unit, ax=axes[0, 0])
lifemix.plot.probability(result, xlabel=unit, ax=axes[0, 1])
lifemix.plot.samplers(validation, xlabel=unit, ax=axes[1])
figure.savefig("quickstart.png", dpi=100)
print("\nSaved quickstart.png")

"""With 30 units and 10 failures to spend, when should the other 20 be withdrawn?"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import lifemix

UNIT = stats.weibull_min(2, scale=1000)
PLANS = {
    "all at the first failure": [20] + [0] * 9,
    "two at each failure": [2] * 10,
    "all at the last (Type II)": [0] * 9 + [20],
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--size", type=int, default=1000, help="tests of each plan")
size = parser.parse_args().size

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 3.4), sharey=True, layout="constrained"
)
print(f"Means of {size} tests, with their standard errors")
print(f"{'withdrawn':<27}{'hours':>12}{'r.m.s. error of B10':>22}")
for row, (label, removals) in enumerate(PLANS.items()):
    tests = lifemix.life_test(UNIT, 30, removals=removals, size=size, rng=row)
    hours = tests.time[:, -1]
    b10 = np.array(
        [lifemix.fit(stats.weibull_min, test).dist.ppf(0.1) for test in tests]
    )
    squares = (b10 / UNIT.ppf(0.1) - 1) ** 2
    error = np.sqrt(squares.mean())
    length = f"{hours.mean():.0f} +- {stats.sem(hours):.0f}"
    accuracy = f"{error:.1%} +- {stats.sem(squares) / (2 * error):.1%}"
    print(f"{label:<27}{length:>12}{accuracy:>22}")
    for ax, values in ((left, hours), (right, b10)):
        ax.hlines(row, *np.quantile(values, [0.05, 0.95]), linewidth=3)
        ax.plot(np.median(values), row, "ko")

left.set_yticks(range(len(PLANS)), list(PLANS))
left.set(
    xlabel="Length of the test (hours)",
    ylabel="Units withdrawn",
    xlim=(0, None),
    ylim=(2.5, -0.5),
)
right.axvline(UNIT.ppf(0.1), color="0.4", linestyle="--")
right.set(xlabel="Estimated B10 life (hours); the truth is dashed", xlim=(0, None))
figure.suptitle(f"Median and 90% range of {size} simulated tests")
figure.savefig("plan_life_test.png")

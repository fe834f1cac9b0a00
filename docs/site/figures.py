"""Save the figures of the manual in the current folder. The site's build runs this."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import lifemix

ROOT = Path(__file__).parents[2]
FAMILIES = {
    "weibull-compounds": {
        "poisson_weibull_min": [(2, 0.8), (0.5, 2), (4, 2)],
        "geometric_weibull_min": [(0.3, 0.8), (0.8, 2), (0.08, 2)],
        "poisson_weibull_max": [(1, 0.7), (6, 0.7), (3, 2)],
        "geometric_weibull_max": [(0.5, 0.7), (0.1, 0.7), (0.2, 2)],
    },
    "lomax-compounds": {
        "poisson_lomax_min": [(0.5, 1), (2, 1), (2, 2)],
        "geometric_lomax_min": [(0.8, 1), (0.4, 1), (0.4, 2)],
        "poisson_lomax_max": [(1, 2), (5, 2), (10, 4)],
        "geometric_lomax_max": [(0.7, 2), (0.15, 2), (0.05, 4)],
    },
    "other-families": {
        "conditional_weibull": [(2, 1.5, 0), (2, 1.5, 1), (0.5, 1.5, 0.2)],
        "conditional_pareto": [(2, 1), (2, 3), (5, 3)],
        "invgauss3": [(0.3,), (1.5,), (4,)],
    },
}
MAX_HEIGHTS = {"Density": 2.5, "Hazard": 5}  # so that a pole does not flatten the rest


def draw_families(name, members):
    """Draw a row for each family, with the density and hazard at a few shapes."""
    size = (8.4, 2.2 * len(members))
    figure, rows = plt.subplots(len(members), 2, figsize=size, layout="constrained")
    for (family, choices), axes in zip(members.items(), rows, strict=True):
        x = np.linspace(-2.5 if family == "invgauss3" else 0.01, 3, 400)
        for shapes in choices:
            dist = getattr(lifemix, family)(*shapes)
            axes[0].plot(x, dist.pdf(x), label=repr(dist)[len(family) + 1 : -1])
            axes[1].plot(x, lifemix.hazard(dist, x))
        for ax, ylabel in zip(axes, ("Density", "Hazard"), strict=True):
            top = min(ax.get_ylim()[1], MAX_HEIGHTS[ylabel])
            ax.set(ylabel=ylabel, xlim=(np.floor(2 * x[0]) / 2, x[-1]), ylim=(0, top))
            ax.grid(alpha=0.25)
        axes[0].set_title(family, loc="left", fontsize="medium", fontweight="bold")
        axes[0].legend(frameon=False, fontsize="small")
    for ax in rows[-1]:
        ax.set_xlabel("x")
    figure.savefig(f"{name}.png")


def draw_page(page):
    """Run a page's code, and save the newest figure at each of its marks."""
    parts = r"```python\n(.*?)```|<!-- figure ([\w-]+):"
    namespace = {}
    for code, name in re.findall(parts, page.read_text(encoding="utf-8"), re.DOTALL):
        if code:
            exec(code.replace('"examples/', f'"{ROOT.as_posix()}/examples/'), namespace)
        else:
            plt.savefig(f"{name}.png")
            plt.close("all")


for name, members in FAMILIES.items():
    draw_families(name, members)
ranks = lifemix.plot.order_statistics(stats.weibull_min(2, scale=1000), 10)
ranks.figure.savefig("ranks.png")
for name in ("tour.md", "plots.md", "sampling.md"):
    draw_page(ROOT / "docs" / name)

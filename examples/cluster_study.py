"""How often does a second disk of an array fail while the first is being rebuilt?

The event is rare, so it takes millions of simulated arrays. The numbers are the same on
threads and on Dask:

    python examples/cluster_study.py
    python examples/cluster_study.py --dask             # a cluster on this machine
    python examples/cluster_study.py --dask ADDRESS     # a scheduler of your own
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import lifemix

REBUILD_HOURS = np.geomspace(2, 200, 15)


def study(size, workers):
    disk = lifemix.poisson_weibull_min(2, 1.2, scale=3e5)
    _, ax = plt.subplots(layout="constrained")
    for disks in (4, 12, 48):
        first, second = lifemix.order_statistics(
            disk,
            disks,
            ranks=[1, 2],
            size=size,
            rng=disks,
            workers=workers,
            progress=True,
        ).T
        gaps = second - first
        risk = np.array([np.mean(gaps < hours) for hours in REBUILD_HOURS])
        print(
            f"{disks} disks, rebuilt in 20 hours: {risk[7]:.3e} +- {np.sqrt(risk[7] / size):.0e}"
        )
        ax.loglog(REBUILD_HOURS, risk, label=f"{disks} disks")
    ax.set(
        xlabel="Time to rebuild (hours)", ylabel="Chance of a second failure meanwhile"
    )
    ax.legend(frameon=False)
    ax.figure.savefig("cluster_study.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--size", type=int, default=5_000_000, help="arrays of each width"
    )
    parser.add_argument("--dask", nargs="?", const="local", metavar="ADDRESS")
    options = parser.parse_args()
    if options.dask is None:
        study(options.size, workers=-1)
    else:
        from distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            Client(**local)
            if options.dask == "local"
            else Client(options.dask) as client
        ):
            study(options.size, workers=client.get_executor())

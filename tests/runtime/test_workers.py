"""A seed gives the same bits on threads, processes and a cluster."""

import multiprocessing
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import lifemix
from lifemix._runtime.workers import CHUNK

DIST = lifemix.poisson_weibull_max(2, 1.5)
FIT = lifemix.fit(stats.weibull_min, [17, 29, 42, 52, 68, 84, 105, 128])
JOBS = {
    "inversion": lambda **kw: lifemix.InversionSampler(DIST, rng=1).rvs(
        3 * CHUNK + 5, **kw
    ),
    # SciPy's own sampler, whose pickles all carry the same random state.
    "composition": lambda **kw: lifemix.CompositionSampler(
        lifemix.compound(stats.gamma(2), stats.geom(0.2), "min"), rng=1
    ).rvs(CHUNK, **kw),
    "rejection": lambda **kw: lifemix.RejectionSampler(DIST, rng=1).rvs(CHUNK, **kw),
    "order": lambda **kw: lifemix.order_statistics(
        DIST, 50, size=CHUNK // 20, rng=1, **kw
    ),
    "simulation": lambda **kw: np.triu(
        lifemix.simulate_order_moments(DIST, 5, rng=1, **kw).cov
    ),
    "goodness": lambda **kw: (
        FIT.goodness_of_fit(n_resamples=35, rng=1, **kw).null_distribution
    ),
    "bootstrap": lambda **kw: np.array(
        FIT.confidence_interval(method="bootstrap", n_resamples=35, rng=1, **kw)["c"]
    ),
}


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_the_same_bits_everywhere(job, processes, capsys):
    expected = job()
    values = expected[expected != 0]
    assert len(np.unique(values)) == len(values)  # no stream is used twice
    for workers in (2, -1, map, processes, processes.map):
        assert job(workers=workers).tobytes() == expected.tobytes()
    assert capsys.readouterr().err == ""
    assert job(progress=True).tobytes() == expected.tobytes()
    assert "100%" in capsys.readouterr().err


# Dask's own shutdown leaves sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_a_dask_cluster_even_when_a_worker_is_lost():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        for job in JOBS.values():
            assert job(workers=executor).tobytes() == job().tobytes()

        victim, submit, submitted = (
            next(iter(cluster.workers.values())),
            executor.submit,
            [],
        )
        process = victim.process.process

        def submit_then_kill(task):
            submitted.append(submit(task))
            if len(submitted) == 12:
                submitted[0].result()
                client.sync(process.kill)
            return submitted[-1]

        executor.submit = submit_then_kill
        size = 30 * CHUNK
        drawn = lifemix.InversionSampler(DIST, rng=1).rvs(size, workers=executor)
        assert not process.is_alive()
        assert (
            drawn.tobytes() == lifemix.InversionSampler(DIST, rng=1).rvs(size).tobytes()
        )


class Failing:
    """A sampler whose third chunk raises."""

    def __init__(self, error):
        self.error, self.calls = error, 0

    def rvs(self, size, random_state):
        self.calls += 1
        if self.calls == 3:
            raise self.error
        return random_state.random(size)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError("the real cause")])
@pytest.mark.parametrize("workers", [1, 2, map])
def test_an_error_stops_the_job_with_its_cause(error, workers):
    dist = Failing(error)
    with pytest.raises(type(error)) as caught:
        lifemix.order_statistics(dist, 10_000, ranks=[1], size=10**5, workers=workers)
    assert caught.value is error
    assert dist.calls < 50  # of 15,000


def test_a_later_error_does_not_wait_for_an_earlier_chunk():
    release = threading.Event()

    class Stuck(ThreadPoolExecutor):
        tasks = 0

        def submit(self, task):
            self.tasks += 1
            return super().submit(
                (lambda: release.wait(30)) if self.tasks == 1 else (lambda: 1 / 0)
            )

    with Stuck(2) as pool:
        with pytest.raises(ZeroDivisionError):
            lifemix.InversionSampler(DIST).rvs(200 * CHUNK, workers=pool)
        release.set()
    assert pool.tasks <= 64  # the rest were never made


def test_ctrl_c_in_the_caller_cancels_the_rest(monkeypatch):
    from concurrent import futures

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    class Slow(Failing):
        def rvs(self, size, random_state):
            time.sleep(0.02)
            return super().rvs(size, random_state)

    monkeypatch.setattr(futures, "wait", interrupt)
    dist = Slow(OSError())
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        lifemix.order_statistics(dist, 10_000, ranks=[1], size=10**5, workers=pool)
    assert dist.calls <= 3


@pytest.mark.parametrize("workers", [0, -2, 1.5, "all", None, True])
def test_bad_workers(workers):
    with pytest.raises((TypeError, ValueError), match="workers must be"):
        lifemix.InversionSampler(DIST).rvs(3, workers=workers)


POINTS = np.linspace(0.001, 0.999, 2 * 10**6)


@pytest.mark.parametrize(
    ("job", "output"),
    [
        (lambda: DIST.logpdf(POINTS), POINTS.nbytes),
        (lambda: lifemix.invgauss3.ppf(POINTS, 2), POINTS.nbytes),
        (lambda: DIST.rvs(len(POINTS)), POINTS.nbytes),
        (lambda: lifemix.CompositionSampler(DIST).rvs(len(POINTS)), POINTS.nbytes),
        (lambda: lifemix.RejectionSampler(DIST).rvs(len(POINTS)), POINTS.nbytes),
        (lambda: lifemix.order_statistics(DIST, len(POINTS)), POINTS.nbytes),
        (lambda: lifemix.order_statistics(DIST, 10**7, "hazard", ranks=[10**7]), 0),
        (
            lambda: lifemix.simulate_order_moments(
                DIST, 10, replications=10**6, batches=3
            ),
            6e6,
        ),
    ],
)
def test_little_more_memory_than_the_output(job, output):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < output + 7e6

"""Do the three samplers agree on a heavy tail, and what does each cost?"""

import time

import lifemix

SIZE = 200_000
system = lifemix.geometric_lomax_max(0.1, 1.5)  # about ten components in parallel

for kind in (
    lifemix.InversionSampler,
    lifemix.CompositionSampler,
    lifemix.RejectionSampler,
):
    sampler, start = kind(system, rng=1), time.perf_counter()
    sampler.rvs(SIZE)
    print(
        f"{kind.__name__:<20}{(time.perf_counter() - start) / SIZE * 1e9:5.0f} ns a value"
    )

validation = lifemix.validate_samplers(system, SIZE, rng=1)
print(f"\n{validation}")
lifemix.plot.samplers(validation)[0].figure.savefig("three_samplers.png")
